//! The HTTP front end: health, metrics, AuthZEN and the console.
//!
//! `guard` stands before every route, and sets the headers that keep a browser safe. The handlers call the same
//! `read` and `write` as gRPC's do, with the same tokens and quotas. An error becomes a [`Refusal`].

mod authzen;
mod console;
mod metrics;
mod prefix;

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{ConnectInfo, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Router, ServiceExt};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tower::Layer;

pub(crate) use self::prefix::Prefix;
use crate::admission::Caller;
use crate::admission::request::{self as admission, AnyBody};
use crate::app::App;
use crate::base::{Error, ErrorKind};
use crate::connection::listener::{Listener, Peer};
use crate::write::fingerprint;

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

#[derive(Clone)]
pub(crate) struct Site {
    pub(crate) is_tls: bool,
    /// Set on an open server, where a web page that rebinds its own name to this machine must get nothing.
    pub(crate) is_loopback_only: bool,
    pub(crate) prefix: Prefix,
}

impl Site {
    /// As the browser or the gateway sees it, which may be through a proxy.
    fn is_https(&self, headers: &HeaderMap) -> bool {
        self.is_tls || headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https")
    }
}

pub(crate) async fn serve(app: Arc<App>, site: Site, listener: Listener) {
    let router = Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(prometheus))
        .merge(authzen::routes(&app))
        .merge(console::routes(&app))
        .with_state(app.clone());
    // Around the router, since it may change the path.
    let service = middleware::from_fn_with_state(site, guard)
        .layer(router)
        .into_make_service_with_connect_info::<Peer>();
    let _ =
        axum::serve(listener, service).with_graceful_shutdown(app.stopping.clone().cancelled_owned()).await;
}

async fn guard(
    State(site): State<Site>,
    ConnectInfo(peer): ConnectInfo<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let mut response = match site.prefix.take_from(&mut request) {
        _ if site.is_loopback_only && !is_loopback(host(request.headers())) => {
            (StatusCode::FORBIDDEN, "without tokens, this server answers only to localhost\n").into_response()
        }
        Err(fault) => (StatusCode::BAD_REQUEST, format!("X-Forwarded-Prefix: {fault}\n")).into_response(),
        Ok(prefix) => {
            request.extensions_mut().insert(Site { prefix, ..site });
            request.extensions_mut().insert(peer.clone());
            tokio::time::timeout(REQUEST_TIMEOUT, next.run(request)).await.unwrap_or_else(|_| {
                (StatusCode::REQUEST_TIMEOUT, "the request took too long\n").into_response()
            })
        }
    };
    peer.slot.note_request(None);
    for (name, value) in SAFETY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

/// Without a caller, the handler refuses before it reads the body.
async fn admitted(
    caller: Result<Arc<Caller>, Error>,
    kind: admission::Kind,
    request: Request,
    next: Next,
) -> Response {
    let Ok(caller) = caller else { return next.run(request).await };
    let serve =
        |request: http::Request<AnyBody>| async { next.run(request.map(Body::new)).await.map(AnyBody::new) };
    admission::admit(&caller, kind, request, serve)
        .await
        .map_or_else(|error| Refusal(error).into_response(), IntoResponse::into_response)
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

fn bearer(app: &App, headers: &HeaderMap) -> Result<Arc<Caller>, Error> {
    app.tokens.authenticate(headers.get(header::AUTHORIZATION).map(HeaderValue::as_bytes))
}

fn status_code(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::InvalidArgument | ErrorKind::FailedPrecondition => StatusCode::BAD_REQUEST,
        ErrorKind::Unauthenticated => StatusCode::UNAUTHORIZED,
        ErrorKind::PermissionDenied => StatusCode::FORBIDDEN,
        ErrorKind::NotFound => StatusCode::NOT_FOUND,
        ErrorKind::AlreadyExists | ErrorKind::Aborted => StatusCode::CONFLICT,
        ErrorKind::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
        ErrorKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

/// An error as a plain-text response.
struct Refusal(Error);

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge = (self.0.kind() == ErrorKind::Unauthenticated)
            .then_some([(header::WWW_AUTHENTICATE, "Bearer realm=\"gacl\"")]);
        (status_code(&self.0), challenge, format!("{}\n", self.0.message())).into_response()
    }
}

async fn readiness(State(app): State<Arc<App>>) -> Result<&'static str, Refusal> {
    Ok(app.require_ready().map(|()| "ready\n")?)
}

async fn prometheus(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<Response, Refusal> {
    let caller = bearer(&app, &headers)?;
    let text = metrics::render(&app, &caller).map_err(|error| Error::internal(error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}
