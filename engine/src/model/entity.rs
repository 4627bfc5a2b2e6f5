//! Subjects, actions, resources, groups and roles.

use std::collections::BTreeMap;

use serde::Serialize;

use super::name::names;
use super::{RECORD_OVERHEAD, attributes, is_default, list_weight};
use crate::{Agent, Attributes, Kind, Name, Timestamp};

/// A subject, an action, a resource, a group of subjects or resources, or a role.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Entity {
    /// Its namespace.
    pub kind: Kind,
    /// Its name.
    pub name: Name,
    /// Whether it is a group or, among actions, a role. Lookups leave those out.
    pub is_group: bool,
    /// What it is directly in: groups, or any other names of its kind. The order matters to the `zend` strategy.
    pub groups: Vec<Name>,
    /// A name for display.
    #[serde(skip_serializing_if = "is_default")]
    pub label: String,
    /// Its place in display order.
    #[serde(skip_serializing_if = "is_default")]
    pub order: i32,
    /// Whether lists leave it out unless asked.
    #[serde(skip_serializing_if = "is_default")]
    pub hidden: bool,
    /// What conditions can read about it.
    #[serde(skip_serializing_if = "is_default")]
    pub attributes: Attributes,
    /// For a group: a CEL condition. Whoever satisfies it counts as a member for that check.
    #[serde(skip_serializing_if = "is_default")]
    pub when: Option<String>,
    /// For a role: the actions and roles that it includes.
    #[serde(skip_serializing_if = "is_default")]
    pub includes: Vec<Name>,
    /// For a group of subjects: who may add and remove its members, acting as themselves.
    #[serde(skip_serializing_if = "is_default")]
    pub managers: Vec<Name>,
    /// For a subject without members: when it leaves some of its `groups`.
    #[serde(skip_serializing_if = "is_default")]
    pub expiries: BTreeMap<Name, Timestamp>,
    /// For a subject in a section of agents: whom it acts for, and within what.
    #[serde(skip_serializing_if = "is_default")]
    pub agent: Option<Agent>,
}

impl Entity {
    /// A subject, action or resource.
    pub fn new(kind: Kind, name: impl Into<Name>) -> Self {
        Self { kind, name: name.into(), ..Self::default() }
    }

    /// A group of subjects or of resources.
    pub fn group(kind: Kind, name: impl Into<Name>) -> Self {
        Self { is_group: true, ..Self::new(kind, name) }
    }

    /// A subject.
    pub fn subject(name: impl Into<Name>) -> Self {
        Self::new(Kind::Subject, name)
    }

    /// An action.
    pub fn action(name: impl Into<Name>) -> Self {
        Self::new(Kind::Action, name)
    }

    /// A resource.
    pub fn resource(name: impl Into<Name>) -> Self {
        Self::new(Kind::Resource, name)
    }

    /// A group of subjects.
    pub fn subject_group(name: impl Into<Name>) -> Self {
        Self::group(Kind::Subject, name)
    }

    /// A group of resources.
    pub fn resource_group(name: impl Into<Name>) -> Self {
        Self::group(Kind::Resource, name)
    }

    /// A named set of actions and other roles.
    pub fn role(name: impl Into<Name>, includes: impl IntoIterator<Item = impl Into<Name>>) -> Self {
        Self { includes: names(includes), ..Self::group(Kind::Action, name) }
    }

    /// Such as `Staff, OnCall until 2030-01-01T00:00:00Z`.
    #[doc(hidden)]
    pub fn describe_groups(&self) -> String {
        let describe = |group: &Name| match self.expiries.get(group) {
            Some(expires) => format!("{group} until {expires}"),
            None => group.to_string(),
        };
        self.groups.iter().map(describe).collect::<Vec<_>>().join(", ")
    }

    /// Whether it is a role.
    pub fn is_role(&self) -> bool {
        self.is_group && self.kind == Kind::Action
    }

    pub(crate) fn feature_level(&self) -> u32 {
        if self.agent.is_some() {
            return 3;
        }
        let has_lists = !(self.includes.is_empty() && self.managers.is_empty() && self.expiries.is_empty());
        1 + u32::from(self.is_role() || has_lists)
    }

    /// Drops the expiries of memberships that it no longer has.
    pub(crate) fn drop_stray_expiries(&mut self) {
        self.expiries.retain(|group, _| self.groups.contains(group));
    }

    pub(crate) fn weight(&self) -> usize {
        const TIME_BYTES: usize = 28;
        let texts = self.name.len() + self.label.len() + self.when.as_ref().map_or(0, String::len);
        let lists = list_weight(&self.groups) + list_weight(&self.includes) + list_weight(&self.managers);
        let expiries: usize = self.expiries.keys().map(|group| group.len() + TIME_BYTES).sum();
        let agent = self.agent.as_ref().map_or(0, Agent::weight);
        RECORD_OVERHEAD + agent + texts + lists + expiries + attributes::weight(&self.attributes)
    }
}

setters!(Entity {
    /// Sets the groups that it is directly in.
    names in_groups(groups);
    /// Sets its label.
    into label(label: String);
    /// Sets its attributes.
    set attributes(attributes: Attributes);
    /// Makes membership of this group follow a condition too.
    some when(when: String);
    /// Sets who may add and remove this group's members.
    names managers(managers);
    /// Makes this subject an agent.
    some agent(agent: Agent);
});
