//! Agents: subjects that act for another, and can never do more than that one.

use std::fmt;

use serde::Serialize;

use super::name::names;
use super::{is_default, list_weight};
use crate::{EntityKind, Name, Timestamp};

/// What makes a subject an agent, such as an API key or a share link: its principal, its scope and its end.
///
/// ```
/// use gacl_engine::{Agent, Entity};
///
/// let key = Entity::subject("key:ci").agent(Agent::new("user:ana").with_actions(["read"]));
/// assert_eq!(key.agent.unwrap().principal().as_str(), "user:ana");
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Agent(pub(crate) Box<Terms>);

/// Boxed, because few entities are agents and all are moved about.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Terms {
    #[serde(rename = "for")]
    pub(crate) principal: Name,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) actions: Option<Vec<Name>>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) resources: Option<Vec<Name>>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) expires: Option<Timestamp>,
}

impl Agent {
    /// An agent that may do all that its principal may, without end.
    pub fn new(principal: impl Into<Name>) -> Self {
        Self(Box::new(Terms { principal: principal.into(), actions: None, resources: None, expires: None }))
    }

    /// Keeps it to these actions, roles and wildcards.
    #[must_use]
    pub fn with_actions(mut self, actions: impl IntoIterator<Item = impl Into<Name>>) -> Self {
        self.0.actions = Some(names(actions));
        self
    }

    /// Keeps it to these resources and wildcards, and what lies below them.
    #[must_use]
    pub fn with_resources(mut self, resources: impl IntoIterator<Item = impl Into<Name>>) -> Self {
        self.0.resources = Some(names(resources));
        self
    }

    /// Sets the instant from which it may do nothing.
    #[must_use]
    pub fn until(mut self, expires: Timestamp) -> Self {
        self.0.expires = Some(expires);
        self
    }

    /// The subject that it acts for.
    pub fn principal(&self) -> &Name {
        &self.0.principal
    }

    /// The actions that it is kept to. `None` is all.
    pub fn actions(&self) -> Option<&[Name]> {
        self.0.actions.as_deref()
    }

    /// The resources that it is kept to. `None` is all.
    pub fn resources(&self) -> Option<&[Name]> {
        self.0.resources.as_deref()
    }

    /// The instant from which it may do nothing.
    pub fn expires(&self) -> Option<Timestamp> {
        self.0.expires
    }

    /// The names of one kind that it refers to. `None` where it has no such scope.
    pub(crate) fn names(&self, kind: EntityKind) -> Option<&[Name]> {
        match kind {
            EntityKind::Subject => Some(std::slice::from_ref(self.principal())),
            EntityKind::Action => self.actions(),
            EntityKind::Resource => self.resources(),
        }
    }

    pub(crate) fn names_mut(&mut self, kind: EntityKind) -> &mut [Name] {
        match kind {
            EntityKind::Subject => std::slice::from_mut(&mut self.0.principal),
            EntityKind::Action => self.0.actions.as_deref_mut().unwrap_or_default(),
            EntityKind::Resource => self.0.resources.as_deref_mut().unwrap_or_default(),
        }
    }

    pub(crate) fn weight(&self) -> usize {
        const TIME_BYTES: usize = 28;
        TIME_BYTES
            + EntityKind::ALL.iter().filter_map(|kind| self.names(*kind)).map(list_weight).sum::<usize>()
    }
}

/// Such as `for user:ana, only read on doc:1 until 2030-01-01T00:00:00Z`.
impl fmt::Display for Agent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "for {}", self.principal())?;
        if self.actions().is_some() || self.resources().is_some() {
            f.write_str(", only")?;
        }
        if let Some(actions) = self.actions() {
            write!(f, " {}", actions.join(", "))?;
        }
        if let Some(resources) = self.resources() {
            write!(f, " on {}", resources.join(", "))?;
        }
        if let Some(expires) = self.expires() {
            write!(f, " until {expires}")?;
        }
        Ok(())
    }
}
