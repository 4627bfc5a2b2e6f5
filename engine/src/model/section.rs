//! Sections.

use serde::Serialize;

use super::{RECORD_OVERHEAD, is_default, list_weight};
use crate::{Kind, Name};

/// What is said about a section. A section in use exists without such a record.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Section {
    /// Its namespace.
    pub kind: Kind,
    /// Its name, without a colon.
    pub name: Name,
    /// A name for display.
    pub label: String,
    /// Its place in display order.
    pub order: i32,
    /// Whether lists leave it out unless asked.
    pub hidden: bool,
    /// For resources: the only actions that can be allowed on them, by name or by role. `None` puts no bound.
    pub actions: Option<Vec<Name>>,
    /// For resources: what the owner of a new one is granted. `None` is everything.
    pub owner_actions: Option<Vec<Name>>,
    /// For subjects: whether they are all [agents](crate::Agent). An undeclared name in it is then denied everything.
    #[serde(skip_serializing_if = "is_default")]
    pub agents: bool,
}

impl Section {
    /// A section with nothing said about it.
    pub fn new(kind: Kind, name: impl Into<Name>) -> Self {
        Self { kind, name: name.into(), ..Self::default() }
    }

    pub(crate) fn action_lists(&mut self) -> impl Iterator<Item = &mut Vec<Name>> {
        self.actions.iter_mut().chain(&mut self.owner_actions)
    }

    pub(crate) fn names_action(&self, action: &Name) -> bool {
        self.actions.iter().chain(&self.owner_actions).any(|list| list.contains(action))
    }

    pub(crate) fn weight(&self) -> usize {
        let lists: usize = self.actions.iter().chain(&self.owner_actions).map(|list| list_weight(list)).sum();
        RECORD_OVERHEAD + self.name.len() + self.label.len() + lists
    }
}

setters!(Section {
    /// Sets its label.
    into label(label: String);
    /// Sets the only actions that can be allowed on its resources.
    names actions(actions);
    /// Sets what the owner of a new resource is granted.
    names owner_actions(owner_actions);
    /// Makes it a section of agents.
    set agents(agents: bool);
});
