//! The records that a policy is made of, and changes to them.

use std::fmt;

use serde::Serialize;

use crate::name::{names, quote};
use crate::{Attributes, Name, Settings, Timestamp, attributes};

/// A namespace. Each has its own names and its own sections.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// Who acts, and groups of them.
    #[default]
    Subject,
    /// What is done.
    Action,
    /// What it is done to, and groups of them.
    Resource,
    /// Rules. No entity is of this kind; it is for the sections that rules are filed under.
    Rule,
}

impl Kind {
    /// The kinds that a check and a rule name.
    pub(crate) const SIDES: [Self; 3] = [Self::Subject, Self::Action, Self::Resource];
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A subject, an action, a resource, or a group of subjects or resources.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Entity {
    /// Its namespace.
    pub kind: Kind,
    /// Its name.
    pub name: Name,
    /// Whether it may have members.
    pub is_group: bool,
    /// The groups that it is directly in. The order matters to the `zend` strategy.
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

    pub(crate) fn weight(&self) -> usize {
        let texts = self.name.len() + self.label.len() + self.when.as_ref().map_or(0, String::len);
        RECORD_OVERHEAD + texts + list_weight(&self.groups) + attributes::weight(&self.attributes)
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
});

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
    /// For resources: the only actions that can be allowed on them. `None` puts no bound.
    pub actions: Option<Vec<Name>>,
    /// For resources: what the owner of a new one is granted. `None` is everything.
    pub owner_actions: Option<Vec<Name>>,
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
});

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
    /// Actions and wildcards; at least one.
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

    pub(crate) fn list(&self, kind: Kind) -> &[Name] {
        match kind {
            Kind::Subject => &self.subjects,
            Kind::Action => &self.actions,
            Kind::Resource | Kind::Rule => &self.resources,
        }
    }

    pub(crate) fn list_mut(&mut self, kind: Kind) -> &mut Vec<Name> {
        match kind {
            Kind::Subject => &mut self.subjects,
            Kind::Action => &mut self.actions,
            Kind::Resource | Kind::Rule => &mut self.resources,
        }
    }

    pub(crate) fn says_the_same_as(&self, other: &Self) -> bool {
        Self { sequence: other.sequence, ..self.clone() } == *other
    }

    pub(crate) fn weight(&self) -> usize {
        let texts =
            [self.value.as_deref(), self.when.as_deref(), self.via.as_deref(), self.section.as_deref()];
        let texts: usize = texts.into_iter().flatten().map(str::len).sum();
        let lists: usize = Kind::SIDES.iter().map(|kind| list_weight(self.list(*kind))).sum();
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

/// A weight is an upper bound on the encoded size; this covers tags, lengths and numbers.
const RECORD_OVERHEAD: usize = 96;

fn list_weight(list: &[Name]) -> usize {
    list.iter().map(|name| name.len() + 3).sum()
}

/// Any one record.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Record {
    /// The realm's settings.
    Settings(Settings),
    /// A section.
    Section(Section),
    /// A subject, action, resource or group.
    Entity(Entity),
    /// A rule.
    Rule(Rule),
}

impl Record {
    /// What identifies this record.
    pub fn key(&self) -> Key {
        match self {
            Self::Settings(_) => Key::Settings,
            Self::Section(section) => Key::Section(section.kind, section.name.clone()),
            Self::Entity(entity) => Key::Entity(entity.kind, entity.name.clone()),
            Self::Rule(rule) => Key::Rule(rule.id.clone()),
        }
    }

    pub(crate) fn weight(&self) -> usize {
        match self {
            Self::Settings(_) => RECORD_OVERHEAD + crate::limits::NAME_BYTES,
            Self::Section(section) => section.weight(),
            Self::Entity(entity) => entity.weight(),
            Self::Rule(rule) => rule.weight(),
        }
    }
}

/// Identifies a record in its realm.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Key {
    /// The settings.
    #[default]
    Settings,
    /// A section, by kind and name.
    Section(Kind, Name),
    /// A subject, action, resource or group, by kind and name.
    Entity(Kind, Name),
    /// A rule, by id.
    Rule(Name),
}

/// Such as `subject "user:ana"`.
impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Settings => f.write_str("settings"),
            Self::Section(kind, name) => write!(f, "{kind} section {}", quote(name)),
            Self::Entity(kind, name) => write!(f, "{kind} {}", quote(name)),
            Self::Rule(id) => write!(f, "rule {}", quote(id)),
        }
    }
}

impl Serialize for Key {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Settings => serde_json::json!({"type": "settings"}),
            Self::Section(kind, name) => serde_json::json!({"type": "section", "kind": kind, "name": name}),
            Self::Entity(kind, name) => serde_json::json!({"type": "entity", "kind": kind, "name": name}),
            Self::Rule(id) => serde_json::json!({"type": "rule", "name": id}),
        }
        .serialize(serializer)
    }
}

/// What a write comes down to. The changes of one revision may be applied in any order.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "nearly all changes are puts")]
pub enum Change {
    /// The record now reads like this.
    Put(Record),
    /// The record is gone.
    Delete(Key),
}

impl Change {
    /// The record that this changes.
    pub fn key(&self) -> Key {
        match self {
            Self::Put(record) => record.key(),
            Self::Delete(key) => key.clone(),
        }
    }
}
