//! The namespaces.

use std::fmt;

use serde::Serialize;

use crate::Error;

/// A namespace. Each has its own names and its own sections.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// Who acts, and groups of them.
    #[default]
    Subject,
    /// What is done, and roles.
    Action,
    /// What it is done to, and groups of them.
    Resource,
    /// Rules. No entity is of this kind; it is for the sections that rules are filed under.
    Rule,
}

impl Kind {
    /// Fails for the one kind that no entity has.
    pub(crate) fn of_entity(self) -> Result<EntityKind, Error> {
        self.as_entity()
            .ok_or_else(|| Error::invalid("the kind must be subject, action or resource").within("kind"))
    }

    pub(crate) fn as_entity(self) -> Option<EntityKind> {
        match self {
            Self::Subject => Some(EntityKind::Subject),
            Self::Action => Some(EntityKind::Action),
            Self::Resource => Some(EntityKind::Resource),
            Self::Rule => None,
        }
    }
}

/// The kinds that a check and a rule name. Only these have a side in the index.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum EntityKind {
    #[default]
    Subject,
    Action,
    Resource,
}

impl EntityKind {
    pub(crate) const ALL: [Self; 3] = [Self::Subject, Self::Action, Self::Resource];
}

impl From<EntityKind> for Kind {
    fn from(kind: EntityKind) -> Self {
        match kind {
            EntityKind::Subject => Self::Subject,
            EntityKind::Action => Self::Action,
            EntityKind::Resource => Self::Resource,
        }
    }
}

impl fmt::Display for EntityKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Kind::from(*self).fmt(f)
    }
}
