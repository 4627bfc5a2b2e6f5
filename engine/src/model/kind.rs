//! The namespaces.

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
    /// The kinds that a check and a rule name.
    pub(crate) const SIDES: [Self; 3] = [Self::Subject, Self::Action, Self::Resource];

    /// Fails for the one kind that no entity has.
    pub(crate) fn of_entity(self) -> Result<Self, Error> {
        match self {
            Self::Rule => Err(Error::invalid("the kind must be subject, action or resource").within("kind")),
            kind => Ok(kind),
        }
    }
}
