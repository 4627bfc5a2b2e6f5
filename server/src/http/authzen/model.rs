//! AuthZEN's request bodies. Unknown keys are ignored, as the specification requires.

use gacl_engine::{Attributes, Facts, Name};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::base::Error;

#[derive(Deserialize)]
pub(super) struct Body {
    #[serde(flatten)]
    pub(super) parts: Parts,
    /// Each of these is an unknown key to some endpoint, so it is read only where it is used.
    pub(super) evaluations: Option<Value>,
    pub(super) options: Option<Value>,
    pub(super) page: Option<Value>,
}

/// A derived struct would also be read from an array of its fields.
#[derive(Default)]
pub(super) struct Object<T>(pub(super) T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(Value::Object(Attributes::deserialize(deserializer)?))
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}

impl<T> std::ops::Deref for Object<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub(super) fn read<T: DeserializeOwned + Default>(key: &str, value: Option<Value>) -> Result<T, Error> {
    let read = value.map_or_else(|| Ok(T::default()), serde_json::from_value);
    read.map_err(|error| Error::invalid_argument(format!("{key}: {error}")))
}

#[derive(Default, Deserialize)]
pub(super) struct Parts {
    subject: Option<Object<Party>>,
    action: Option<Object<Action>>,
    resource: Option<Object<Party>>,
    context: Option<Attributes>,
}

#[derive(Deserialize)]
pub(super) struct Party {
    r#type: Option<String>,
    id: Option<String>,
    properties: Option<Attributes>,
}

#[derive(Deserialize)]
struct Action {
    name: Option<String>,
    properties: Option<Attributes>,
}

#[derive(Default, Deserialize)]
pub(super) struct Options {
    pub(super) evaluations_semantic: Option<Semantic>,
}

#[derive(Clone, Copy, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(super) enum Semantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

#[derive(Default, Deserialize)]
pub(super) struct Page {
    pub(super) token: Option<String>,
    pub(super) limit: Option<u64>,
}

/// One evaluation's parts, each its own or else the request's default.
pub(super) struct Asked<'a> {
    pub(super) own: &'a Parts,
    pub(super) defaults: &'a Parts,
}

fn missing(field: &str) -> Error {
    Error::invalid_argument(format!("{field} is required"))
}

impl<'a> Asked<'a> {
    fn party(&self, side: &str) -> Option<&'a Party> {
        [self.own, self.defaults]
            .into_iter()
            .find_map(|parts| if side == "subject" { &parts.subject } else { &parts.resource }.as_deref())
    }

    fn action_part(&self) -> Option<&'a Action> {
        self.own.action.as_deref().or(self.defaults.action.as_deref())
    }

    pub(super) fn r#type(&self, side: &str) -> Result<&'a str, Error> {
        let r#type = self.party(side).ok_or_else(|| missing(side))?.r#type.as_deref();
        r#type.filter(|it| !it.is_empty()).ok_or_else(|| missing(&format!("{side}.type")))
    }

    /// A colon becomes `%3A`. So that no two types share a section, a `%` that starts `%3A`, `%253A` and so
    /// on becomes `%25`; any other stays, since released servers left it so.
    pub(super) fn section(&self, side: &str) -> Result<String, Error> {
        let mut parts = self.r#type(side)?.split('%');
        let mut section = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            section.extend([if part.trim_start_matches("25").starts_with("3A") { "%25" } else { "%" }, part]);
        }
        Ok(section.replace(':', "%3A"))
    }

    pub(super) fn name(&self, side: &str) -> Result<Name, Error> {
        let section = self.section(side)?;
        let id = self
            .party(side)
            .and_then(|party| party.id.as_ref())
            .ok_or_else(|| missing(&format!("{side}.id")))?;
        Ok(format!("{section}:{id}").into())
    }

    pub(super) fn action(&self) -> Result<Name, Error> {
        Ok(self
            .action_part()
            .ok_or_else(|| missing("action"))?
            .name
            .as_ref()
            .ok_or_else(|| missing("action.name"))?
            .into())
    }

    /// An action's properties become `context.action_properties`, since `action` is a string to conditions.
    /// The property `gacl_groups` passes groups.
    pub(super) fn facts(&self) -> Result<Facts, Error> {
        let mut facts = Facts::default();
        facts.context =
            self.own.context.as_ref().or(self.defaults.context.as_ref()).cloned().unwrap_or_default();
        facts.context.remove("action_properties");
        [facts.subject_attributes, facts.resource_attributes] = ["subject", "resource"]
            .map(|side| self.party(side).and_then(|party| party.properties.clone()).unwrap_or_default());
        facts.subject_groups = passed_groups("subject", &mut facts.subject_attributes)?;
        facts.resource_groups = passed_groups("resource", &mut facts.resource_attributes)?;
        Ok(match self.action_part().and_then(|action| action.properties.clone()) {
            Some(properties) => facts.context("action_properties", properties),
            None => facts,
        })
    }
}

fn passed_groups(side: &str, properties: &mut Attributes) -> Result<Vec<Name>, Error> {
    let groups: Option<Vec<String>> =
        read(&format!("{side}.properties.gacl_groups"), properties.remove("gacl_groups"))?;
    Ok(groups.into_iter().flatten().map(Name::from).collect())
}
