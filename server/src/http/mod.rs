//! The HTTP listener: health, metrics, AuthZEN and the console.

mod authzen;
mod console;
mod metrics;

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tonic::{Code, Status};

use crate::app::App;
use crate::auth::Caller;
use crate::intake::fingerprint;
use crate::listener::Listener;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

const SAFETY_HEADERS: [(&str, &str); 4] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) is_tls: bool,
    /// Set on an open server, where a web page that rebinds its own name to this machine must get nothing.
    pub(crate) is_loopback_only: bool,
}

impl Site {
    /// As the browser or the gateway sees it, which may be through a proxy.
    fn is_https(self, headers: &HeaderMap) -> bool {
        self.is_tls || headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https")
    }
}

pub(crate) async fn serve(app: Arc<App>, site: Site, listener: Listener) {
    let router = Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(prometheus))
        .merge(authzen::routes())
        .merge(console::routes())
        .with_state(app.clone())
        .layer(axum::Extension(site))
        .layer(middleware::from_fn_with_state(site, guard));
    let _ =
        axum::serve(listener, router).with_graceful_shutdown(app.stopping.clone().cancelled_owned()).await;
}

async fn guard(State(site): State<Site>, request: Request, next: Next) -> Response {
    let mut response = if site.is_loopback_only && !is_loopback(host(request.headers())) {
        (StatusCode::FORBIDDEN, "without tokens, this server answers only to localhost\n").into_response()
    } else {
        tokio::time::timeout(REQUEST_TIMEOUT, next.run(request))
            .await
            .unwrap_or_else(|_| (StatusCode::REQUEST_TIMEOUT, "the request took too long\n").into_response())
    };
    for (name, value) in SAFETY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

fn host(headers: &HeaderMap) -> &str {
    headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default()
}

fn is_loopback(host: &str) -> bool {
    host.parse::<http::uri::Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
    })
}

fn bearer(app: &App, headers: &HeaderMap) -> Result<Arc<Caller>, Status> {
    app.tokens.authenticate(headers.get(header::AUTHORIZATION).map(HeaderValue::as_bytes))
}

fn status_code(status: &Status) -> StatusCode {
    match status.code() {
        Code::InvalidArgument | Code::FailedPrecondition => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::AlreadyExists | Code::Aborted => StatusCode::CONFLICT,
        Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// A status as a plain-text response.
struct Refusal(Status);

impl From<Status> for Refusal {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = (self.0.code() == Code::Unauthenticated)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer realm=\"gacl\"")]);
        (status_code(&self.0), challenge, format!("{}\n", self.0.message())).into_response()
    }
}

async fn readiness(State(app): State<Arc<App>>) -> Result<&'static str, Refusal> {
    Ok(app.require_ready().map(|()| "ready\n")?)
}

async fn prometheus(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<Response, Refusal> {
    let caller = bearer(&app, &headers)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics::render(&app, &caller))
        .into_response())
}
