//! The web console. Pages are rendered here; one small script submits their forms, loads the
//! branches of trees, and refreshes what is on screen when the realm changes.

mod access;
mod edits;
mod entities;
mod fields;
mod frame;
mod history;
mod insight;
mod realm;
mod rules;
mod session;
mod submit;
mod tree;

use std::sync::Arc;

use askama::Template;
use axum::extract::{DefaultBodyLimit, Request, State};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use http::{Method, header};

use super::{Prefix, Site, admitted, status_code};
use crate::admission::request::Kind;
use crate::app::App;
use crate::base::{Error, ErrorKind};

pub(super) fn routes(app: &Arc<App>) -> Router<Arc<App>> {
    let asset = |content_type: &'static str, content: &'static str| {
        get(([(header::CONTENT_TYPE, content_type)], content))
    };
    let realm = Router::new()
        .route("/tree", get(tree::page))
        .route("/branch", get(tree::branch))
        .route("/entity", get(entities::page))
        .route("/suggest", get(entities::suggest))
        .route("/rules", get(rules::list))
        .route("/rule", get(rules::editor))
        .route("/matrix", get(access::matrix))
        .route("/check", get(insight::check))
        .route("/conflicts", get(insight::conflicts))
        .route("/actions", get(tree::actions))
        .route("/sections", get(realm::sections))
        .route("/section", get(realm::section))
        .route("/settings", get(realm::settings))
        .route("/export", get(realm::export))
        .route("/history", get(history::list))
        .route("/revision", get(history::revision))
        .route("/replicas", get(history::replicas))
        .route("/position", get(history::position))
        .route("/submit", post(submit::submit))
        .layer(middleware::from_fn_with_state(app.clone(), admit));
    Router::new()
        .route("/", get(session::home))
        .route(
            "/sign-in",
            get(session::sign_in_page).post(session::sign_in).layer(DefaultBodyLimit::max(4096)),
        )
        .route("/sign-out", post(session::sign_out))
        .route(
            "/assets/console.css",
            asset("text/css; charset=utf-8", include_str!("../../../assets/console.css")),
        )
        .route(
            "/assets/console.js",
            asset("text/javascript; charset=utf-8", include_str!("../../../assets/console.js")),
        )
        .route("/assets/icon.svg", asset("image/svg+xml", include_str!("../../../assets/icon.svg")))
        .nest("/console/{realm}", realm)
        .layer(middleware::from_fn(show_errors))
        .layer(Extension(Arc::new(session::Sessions::default())))
}

async fn admit(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let (parts, body) = request.into_parts();
    let caller = session::caller(&app, &parts);
    let is_write = parts.method == Method::POST;
    admitted(
        caller,
        Kind { is_write, streams_in: is_write, ..Kind::default() },
        Request::from_parts(parts, body),
        next,
    )
    .await
}

type Rendered = Result<Html<String>, ErrorPage>;

fn render(page: &impl Template) -> Result<Html<String>, Error> {
    page.render().map(Html).map_err(|error| Error::internal(error.to_string()))
}

/// `show_errors` renders it, since that knows where the links lead.
#[derive(Clone)]
struct ErrorPage(Error);

impl From<Error> for ErrorPage {
    fn from(status: Error) -> Self {
        Self(status)
    }
}

impl IntoResponse for ErrorPage {
    fn into_response(self) -> Response {
        (status_code(&self.0), Extension(self)).into_response()
    }
}

#[derive(Template)]
#[template(path = "error.html")]
struct Failure<'a> {
    root: &'a Prefix,
    message: &'a str,
}

async fn show_errors(Extension(site): Extension<Site>, request: Request, next: Next) -> Response {
    let mut response = next.run(request).await;
    match response.extensions_mut().remove() {
        None => response,
        Some(ErrorPage(error)) if error.kind() == ErrorKind::Unauthenticated => {
            Redirect::to(&format!("{}/sign-in", site.prefix)).into_response()
        }
        Some(ErrorPage(error)) => (
            status_code(&error),
            Html(Failure { root: &site.prefix, message: error.message() }.render().unwrap_or_default()),
        )
            .into_response(),
    }
}
