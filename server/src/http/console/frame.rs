//! What every page has: who is looking, at which realm, and how to link to the others.

use std::fmt::Display;
use std::sync::Arc;

use axum::extract::{FromRequestParts, Path};
use axum::response::Html;
use gacl_engine::Key;
use http::request::Parts;

use super::fields::{Fields, encode};
use super::{ErrorPage, Rendered, session};
use crate::Scope;
use crate::admission::Caller;
use crate::app::App;
use crate::base::Error;
use crate::http::{Prefix, Site};
use crate::read::View;
use crate::write::fingerprint;

pub(super) struct Frame {
    pub(super) app: Arc<App>,
    pub(super) caller: Arc<Caller>,
    pub(super) view: View,
    pub(super) query: Fields,
    pub(super) may_edit: bool,
    pub(super) root: Prefix,
}

impl FromRequestParts<Arc<App>> for Frame {
    type Rejection = ErrorPage;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ErrorPage> {
        let caller = session::caller(app, parts)?;
        let Path(realm) = Path::<String>::from_request_parts(parts, app)
            .await
            .map_err(|error| Error::invalid_argument(error.body_text()))?;
        let view = app.view(&caller, Scope::Read, &realm, 0).await?;
        let may_edit = caller.may(Scope::Admin, &realm) && app.committer().is_ok();
        Ok(Self {
            app: app.clone(),
            caller,
            view,
            query: Fields::decode(parts.uri.query().unwrap_or_default().as_bytes()),
            may_edit,
            root: parts.extensions.get::<Site>().map(|site| site.prefix.clone()).unwrap_or_default(),
        })
    }
}

impl Frame {
    /// Builds and renders a page off the threads that serve checks.
    pub(super) async fn show(
        self,
        page: impl FnOnce(&Self) -> Result<Html<String>, Error> + Send + 'static,
    ) -> Rendered {
        Ok(self.view.clone().slowly(move || page(&self)).await?)
    }

    pub(super) fn realm(&self) -> &str {
        &self.view.realm.name
    }

    pub(super) fn realms(&self) -> Vec<String> {
        self.app
            .realms
            .all()
            .keys()
            .filter(|realm| self.caller.may(Scope::Read, realm))
            .take(200)
            .cloned()
            .collect()
    }

    /// The first few, each with its page.
    pub(super) fn faulty_conditions(&self) -> Vec<(Key, String, String)> {
        let url = |key: &Key| match key {
            Key::Entity(kind, name) => self.entity_url(kind, name),
            Key::Rule(id) => self.rule_url(id),
            _ => self.url("rules"),
        };
        self.view.faulty_conditions().take(5).map(|(key, fault)| (key.clone(), url(&key), fault)).collect()
    }

    /// Changes with every revision, and when the realm is replaced.
    pub(super) fn position(&self) -> String {
        format!("{}.{:x}", self.view.revision(), self.view.state.tag)
    }

    /// What a form sends back, to show which version of a record it was filled from.
    pub(super) fn seen(&self, key: &Key) -> String {
        fingerprint(&self.view.get(key))
    }

    pub(super) fn url(&self, page: &str) -> String {
        self.url_in(self.realm(), page)
    }

    pub(super) fn url_in(&self, realm: &str, page: &str) -> String {
        format!("{}/console/{realm}/{page}", self.root)
    }

    pub(super) fn link(&self, page: &str, fields: &[(&str, &str)]) -> String {
        self.url(&format!("{page}?{}", encode(fields.iter().copied())))
    }

    /// A wildcard has no page, so it leads to the rules that list it.
    pub(super) fn entity_url(&self, kind: impl Display, name: impl AsRef<str>) -> String {
        if gacl_engine::Name::from(name.as_ref()).is_wildcard() {
            return self.link("rules", &[(&kind.to_string(), name.as_ref())]);
        }
        self.link("entity", &[("kind", &kind.to_string()), ("name", name.as_ref())])
    }

    pub(super) fn section_url(&self, kind: impl Display, name: impl AsRef<str>) -> String {
        self.link("section", &[("kind", &kind.to_string()), ("name", name.as_ref())])
    }

    pub(super) fn rule_url(&self, id: impl AsRef<str>) -> String {
        self.link("rule", &[("id", id.as_ref())])
    }

    pub(super) fn rules_url(&self, kind: impl Display, name: impl AsRef<str>) -> String {
        self.link("rules", &[(&kind.to_string(), name.as_ref()), ("inherited", "on")])
    }

    pub(super) fn check_url(&self, subject: Option<&str>, action: &str, resource: Option<&str>) -> String {
        self.link(
            "check",
            &[
                ("subject", subject.unwrap_or_default()),
                ("action", action),
                ("resource", resource.unwrap_or_default()),
            ],
        )
    }
}
