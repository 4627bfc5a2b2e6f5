//! Rules.

use std::fmt;

use serde::Serialize;

use super::name::names;
use super::{RECORD_OVERHEAD, is_default, list_weight};
use crate::{EntityKind, Name, Timestamp};

/// What a rule says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Effect {
    /// Refuses access.
    #[default]
    Deny,
    /// Gives access.
    Allow,
}

/// Allows or denies actions to subjects, optionally on resources.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Rule {
    /// Its id. Left empty in a write, one is derived from what the rule says.
    pub id: Name,
    /// Whether it allows or denies.
    pub effect: Effect,
    /// Actions, roles and wildcards; at least one.
    pub actions: Vec<Name>,
    /// Subjects, groups and wildcards; at least one.
    pub subjects: Vec<Name>,
    /// Resources, groups and wildcards. With none, it answers only checks without a resource.
    pub resources: Vec<Name>,
    /// Returned with a decision that this rule makes.
    #[serde(skip_serializing_if = "is_default")]
    pub value: Option<String>,
    /// A remark for administrators.
    #[serde(skip_serializing_if = "is_default")]
    pub note: String,
    /// The section that it is filed under.
    #[serde(skip_serializing_if = "is_default")]
    pub section: Option<Name>,
    /// A disabled rule never matches.
    pub enabled: bool,
    /// A group. The rule holds for its one subject only while that is directly in this group.
    #[serde(skip_serializing_if = "is_default")]
    pub via: Option<Name>,
    /// A CEL condition.
    #[serde(skip_serializing_if = "is_default")]
    pub when: Option<String>,
    /// The instant from which it no longer matches.
    #[serde(skip_serializing_if = "is_default")]
    pub expires: Option<Timestamp>,
    /// Its place in the order of age; higher is newer. Ignored in a write.
    pub sequence: u64,
}

impl Default for Rule {
    fn default() -> Self {
        Self {
            id: Name::default(),
            effect: Effect::Deny,
            actions: Vec::new(),
            subjects: Vec::new(),
            resources: Vec::new(),
            value: None,
            note: String::new(),
            section: None,
            enabled: true,
            via: None,
            when: None,
            expires: None,
            sequence: 0,
        }
    }
}

impl Rule {
    /// A rule that allows.
    pub fn allow(
        id: impl Into<Name>,
        actions: impl IntoIterator<Item = impl Into<Name>>,
        subjects: impl IntoIterator<Item = impl Into<Name>>,
    ) -> Self {
        Self { effect: Effect::Allow, ..Self::deny(id, actions, subjects) }
    }

    /// A rule that denies.
    pub fn deny(
        id: impl Into<Name>,
        actions: impl IntoIterator<Item = impl Into<Name>>,
        subjects: impl IntoIterator<Item = impl Into<Name>>,
    ) -> Self {
        Self { id: id.into(), actions: names(actions), subjects: names(subjects), ..Self::default() }
    }

    pub(crate) fn list(&self, kind: EntityKind) -> &[Name] {
        match kind {
            EntityKind::Subject => &self.subjects,
            EntityKind::Action => &self.actions,
            EntityKind::Resource => &self.resources,
        }
    }

    pub(crate) fn list_mut(&mut self, kind: EntityKind) -> &mut Vec<Name> {
        match kind {
            EntityKind::Subject => &mut self.subjects,
            EntityKind::Action => &mut self.actions,
            EntityKind::Resource => &mut self.resources,
        }
    }

    pub(crate) fn says_the_same_as(&self, other: &Self) -> bool {
        Self { sequence: other.sequence, ..self.clone() } == *other
    }

    pub(crate) fn weight(&self) -> usize {
        let texts =
            [self.value.as_deref(), self.when.as_deref(), self.via.as_deref(), self.section.as_deref()];
        let texts: usize = texts.into_iter().flatten().map(str::len).sum();
        let lists: usize = EntityKind::ALL.iter().map(|kind| list_weight(self.list(*kind))).sum();
        RECORD_OVERHEAD + self.id.len() + self.note.len() + texts + lists
    }
}

setters!(Rule {
    /// Sets its resources.
    names on(resources);
    /// Sets the value returned with its decisions.
    some value(value: String);
    /// Sets its note.
    into note(note: String);
    /// Ties it to its subject's place in a group.
    some via(via: Name);
    /// Sets its condition.
    some when(when: String);
    /// Sets when it stops matching.
    some expires(expires: Timestamp);
});

/// One line, such as `deny Rooms:Engines to Aliens:Chewie via Crew`.
impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} to {}", self.effect, self.actions.join(", "), self.subjects.join(", "))?;
        if let Some(via) = &self.via {
            write!(f, " via {via}")?;
        }
        if !self.resources.is_empty() {
            write!(f, " on {}", self.resources.join(", "))?;
        }
        if let Some(when) = &self.when {
            write!(f, " when {when}")?;
        }
        if let Some(expires) = self.expires {
            write!(f, " until {expires}")?;
        }
        f.write_str(if self.enabled { "" } else { " (disabled)" })
    }
}
