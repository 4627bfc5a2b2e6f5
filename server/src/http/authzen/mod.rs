//! The OpenID AuthZEN Authorization API 1.0. `type` is the section, `id` the value, and `properties`
//! the attributes. The default realm is at the root, and any realm under `/realms/NAME`.

mod evaluation;
mod model;
mod search;

use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Path, Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use gacl_engine::Kind;
use http::HeaderMap;
use serde_json::{Value, json};

use self::model::{Body, Object};
use super::{Refusal, Site, admitted, bearer, host};
use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;
use crate::read::View;
use crate::realm::realm_name;

pub(super) fn routes(app: &Arc<App>) -> Router<Arc<App>> {
    let api = Router::new()
        .route("/evaluation", post(evaluation::one))
        .route("/evaluations", post(evaluation::many))
        .route("/search/subject", post(|call| search::search(call, Kind::Subject)))
        .route("/search/resource", post(|call| search::search(call, Kind::Resource)))
        .route("/search/action", post(|call| search::search(call, Kind::Action)))
        .layer(middleware::from_fn_with_state(app.clone(), admit));
    Router::new()
        .nest("/access/v1", api.clone())
        .nest("/realms/{realm}/access/v1", api)
        .route("/.well-known/authzen-configuration", get(metadata))
        .route("/.well-known/authzen-configuration/realms/{realm}", get(metadata))
        .layer(DefaultBodyLimit::max(gacl_proto::REQUEST_BYTES))
        .layer(middleware::from_fn(echo_request_id))
}

async fn admit(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    admitted(bearer(&app, request.headers()), Default::default(), request, next).await
}

async fn echo_request_id(request: Request, next: Next) -> Response {
    let id = request.headers().get("x-request-id").cloned();
    let mut response = next.run(request).await;
    if let Some(id) = id {
        response.headers_mut().insert("x-request-id", id);
    }
    response
}

/// A request whose caller may check in its realm.
struct Call {
    app: Arc<App>,
    caller: Arc<Caller>,
    view: View,
    body: Body,
}

impl FromRequest<Arc<App>> for Call {
    type Rejection = Refusal;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Refusal> {
        let (mut parts, body) = request.into_parts();
        let caller = bearer(app, &parts.headers)?;
        let realm = Option::<Path<String>>::from_request_parts(&mut parts, app)
            .await
            .map_err(|error| Error::invalid_argument(error.body_text()))?;
        let realm = realm.map(|Path(realm)| realm).unwrap_or_default();
        caller.require(Scope::Check, realm_name(&realm)?)?;
        let Json(Object(body)) = Json::from_request(Request::from_parts(parts, body), app)
            .await
            .map_err(|error| Error::invalid_argument(error.body_text()))?;
        // Only now, so that a slow upload is not answered from an old revision.
        Ok(Self { view: app.view(&caller, Scope::Check, &realm, 0).await?, app: app.clone(), caller, body })
    }
}

async fn metadata(
    Extension(site): Extension<Site>,
    realm: Option<Path<String>>,
    headers: HeaderMap,
) -> Result<Json<Value>, Refusal> {
    let host: http::uri::Authority =
        host(&headers).parse().map_err(|_| Error::invalid_argument("the request has no Host"))?;
    let path =
        realm.map(|Path(realm)| realm_name(&realm).map(|realm| format!("/realms/{realm}"))).transpose()?;
    let base = format!(
        "{}://{host}{}{}",
        if site.is_https(&headers) { "https" } else { "http" },
        site.prefix,
        path.unwrap_or_default()
    );
    Ok(Json(json!({
        "policy_decision_point": base,
        "access_evaluation_endpoint": format!("{base}/access/v1/evaluation"),
        "access_evaluations_endpoint": format!("{base}/access/v1/evaluations"),
        "search_subject_endpoint": format!("{base}/access/v1/search/subject"),
        "search_resource_endpoint": format!("{base}/access/v1/search/resource"),
        "search_action_endpoint": format!("{base}/access/v1/search/action"),
    })))
}
