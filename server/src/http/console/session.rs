//! Signing in, and keeping other sites from using a signed-in browser.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use askama::Template;
use axum::body::Bytes;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use gacl_proto::clock::Moment;
use http::request::Parts;
use http::{HeaderMap, header};
use subtle::ConstantTimeEq;

use super::fields::Fields;
use super::{ErrorPage, Rendered, render};
use crate::Scope;
use crate::admission::{Caller, hex};
use crate::app::App;
use crate::base::random::random_bytes;
use crate::base::{Error, lock};
use crate::http::{Prefix, Refusal, Site, host};

const LIFETIME: Duration = Duration::from_secs(12 * 3600);
const MOST_SESSIONS: usize = 1000;
const COOKIE: &str = "gacl_session=";

/// The browser holds a random id, never the token.
#[derive(Default)]
pub(super) struct Sessions(Mutex<VecDeque<(String, Moment, Arc<Caller>)>>);

fn session_id(headers: &HeaderMap) -> &[u8] {
    let mut cookies =
        headers.get_all(header::COOKIE).iter().flat_map(|value| value.as_bytes().split(|byte| *byte == b';'));
    cookies.find_map(|cookie| cookie.trim_ascii().strip_prefix(COOKIE.as_bytes())).unwrap_or_default()
}

pub(super) fn caller(app: &App, request: &Parts) -> Result<Arc<Caller>, Error> {
    let given = session_id(&request.headers);
    let signed_in = request.extensions.get::<Arc<Sessions>>().and_then(|sessions| {
        let sessions = lock(&sessions.0);
        let found = sessions
            .iter()
            .find(|(id, since, _)| bool::from(id.as_bytes().ct_eq(given)) && since.elapsed() < LIFETIME);
        found.map(|(.., caller)| caller.clone()).filter(|caller| !caller.revoked.is_cancelled())
    });
    signed_in.map_or_else(|| crate::http::bearer(app, &request.headers), Ok)
}

/// Another site can make a browser post a form, but can neither add a header nor hide its origin.
pub(super) fn require_own_page(headers: &HeaderMap) -> Result<(), Error> {
    let origin = headers.get(header::ORIGIN).and_then(|origin| origin.to_str().ok()?.split_once("://"));
    let is_own = match headers.get("sec-fetch-site") {
        Some(site) => site == "same-origin",
        None => origin.is_some_and(|(_, origin)| origin.eq_ignore_ascii_case(host(headers))),
    };
    if is_own && headers.contains_key("x-gacl-console") {
        Ok(())
    } else {
        Err(Error::permission_denied("this request did not come from the console's own script"))
    }
}

pub(super) async fn home(
    State(app): State<Arc<App>>,
    Extension(site): Extension<Site>,
    request: Parts,
) -> Result<Redirect, ErrorPage> {
    let caller = caller(&app, &request)?;
    let realms = app.realms.all();
    app.require_fresh(&app.freshness)?;
    let readable = realms
        .keys()
        .filter(|realm| caller.may(Scope::Read, realm))
        .min_by_key(|realm| *realm != gacl_proto::DEFAULT_REALM);
    Ok(Redirect::to(&format!(
        "{}/console/{}/tree",
        site.prefix,
        readable.ok_or_else(|| Error::permission_denied("this token can read no realm that exists"))?
    )))
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn {
    root: Prefix,
}

pub(super) async fn sign_in_page(Extension(site): Extension<Site>) -> Rendered {
    Ok(render(&SignIn { root: site.prefix })?)
}

fn go_home(site: &Site, headers: &HeaderMap, id: &str, lifetime: Duration) -> Response {
    let home = format!("{}/", site.prefix);
    let secure = if site.is_https(headers) { "; Secure" } else { "" };
    let cookie = format!(
        "{COOKIE}{id}; Path={home}; HttpOnly; SameSite=Strict; Max-Age={}{secure}",
        lifetime.as_secs()
    );
    ([(header::SET_COOKIE, cookie)], Json(serde_json::json!({"location": home}))).into_response()
}

pub(super) async fn sign_in(
    State(app): State<Arc<App>>,
    Extension(site): Extension<Site>,
    Extension(sessions): Extension<Arc<Sessions>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Refusal> {
    require_own_page(&headers)?;
    let caller = app.tokens.holder_of(Fields::decode(&body).text("token"))?;
    caller.require_scope(Scope::Read)?;
    let id = hex(&random_bytes::<32>().map_err(Error::internal)?);
    let mut sessions = lock(&sessions.0);
    sessions.truncate(MOST_SESSIONS - 1);
    sessions.push_front((id.clone(), Moment::now(), caller));
    Ok(go_home(&site, &headers, &id, LIFETIME))
}

pub(super) async fn sign_out(
    Extension(site): Extension<Site>,
    Extension(sessions): Extension<Arc<Sessions>>,
    headers: HeaderMap,
) -> Result<Response, Refusal> {
    require_own_page(&headers)?;
    lock(&sessions.0).retain(|(id, ..)| !bool::from(id.as_bytes().ct_eq(session_id(&headers))));
    Ok(go_home(&site, &headers, "", Duration::ZERO))
}
