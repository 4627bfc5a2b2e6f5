//! The steps that a write is made of.

use crate::model::name::names;
use crate::{Entity, Key, Kind, Name, Rule, Section, SettingsUpdate, Timestamp};

/// One step of a write. An [`Entity`], a [`Section`] and a [`Rule`] each convert to their upsert.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Mutation {
    /// Creates or replaces a subject, action, resource, group or role.
    PutEntity(PutEntity),
    /// Creates or replaces a section's record.
    PutSection(PutSection),
    /// Creates or replaces a rule. A changed rule becomes the newest.
    PutRule(PutRule),
    /// Changes settings.
    UpdateSettings(SettingsUpdate),
    /// Deletes a record.
    Delete(Delete),
    /// Renames a record, along with every reference to it.
    Rename(Rename),
    /// Adds a member to a group, or sets when its membership ends.
    Join(Membership),
    /// Takes a member out of a group, if it is there.
    Leave(Membership),
    /// Replaces all of an entity's groups.
    Move(Move),
    /// Changes part of a rule.
    EditRule(EditRule),
    /// Gives a subject actions on a resource, or denies them.
    Grant(Grant),
    /// Takes a grant's actions back. It adds no deny.
    Revoke(Grant),
}

impl Mutation {
    /// Adds a member to a group.
    pub fn join(kind: Kind, member: impl Into<Name>, group: impl Into<Name>) -> Self {
        Self::Join(Membership { kind, member: member.into(), group: group.into(), expires: None })
    }

    /// Adds a subject to a group, until an instant.
    pub fn join_until(member: impl Into<Name>, group: impl Into<Name>, expires: Timestamp) -> Self {
        Self::Join(Membership {
            kind: Kind::Subject,
            member: member.into(),
            group: group.into(),
            expires: Some(expires),
        })
    }

    /// Takes a member out of a group.
    pub fn leave(kind: Kind, member: impl Into<Name>, group: impl Into<Name>) -> Self {
        Self::Leave(Membership { kind, member: member.into(), group: group.into(), expires: None })
    }

    /// Replaces all of an entity's groups.
    pub fn move_to(
        kind: Kind,
        name: impl Into<Name>,
        groups: impl IntoIterator<Item = impl Into<Name>>,
    ) -> Self {
        Self::Move(Move { kind, name: name.into(), groups: names(groups) })
    }

    /// Renames a record.
    pub fn rename(key: Key, new_name: impl Into<Name>) -> Self {
        Self::Rename(Rename { key, new_name: new_name.into() })
    }

    /// The feature level that has all the fields that it sets.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        match self {
            Self::PutEntity(put) => put.entity.feature_level(),
            Self::PutSection(put) if put.section.agents => 3,
            Self::UpdateSettings(update) => update.feature_level(),
            Self::Delete(delete) if delete.cascade == Cascade::Subtree => 3,
            Self::Grant(it) | Self::Revoke(it) if it.exact || it.below => 3,
            Self::Join(it) | Self::Leave(it) => 1 + u32::from(it.expires.is_some()),
            Self::Grant(it) | Self::Revoke(it) => 1 + u32::from(it.deny || it.expires.is_some()),
            _ => 1,
        }
    }

    /// Its name in the proto, for the path of an error.
    pub(crate) fn field(&self) -> &'static str {
        match self {
            Self::PutEntity(_) => "put_entity",
            Self::PutSection(_) => "put_section",
            Self::PutRule(_) => "put_rule",
            Self::UpdateSettings(_) => "update_settings",
            Self::Delete(_) => "delete",
            Self::Rename(_) => "rename",
            Self::Join(_) => "join",
            Self::Leave(_) => "leave",
            Self::Move(_) => "move",
            Self::EditRule(_) => "edit_rule",
            Self::Grant(_) => "grant",
            Self::Revoke(_) => "revoke",
        }
    }
}

/// What a put does about an existing record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PutMode {
    /// Creates it or replaces it.
    #[default]
    Upsert,
    /// Fails if it exists.
    Create,
    /// Fails unless it exists.
    Update,
}

/// Creates or replaces an entity.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PutEntity {
    /// The whole record.
    pub entity: Entity,
    /// What to do about an existing one.
    pub mode: PutMode,
    /// If this creates a resource: the subject that is granted its section's owner actions.
    pub owner: Option<Name>,
}

setters!(PutEntity {
    /// Grants a subject the owner actions, if this creates the resource.
    some owner(owner: Name);
});

/// Creates or replaces a section's record.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PutSection {
    /// The whole record.
    pub section: Section,
    /// What to do about an existing one.
    pub mode: PutMode,
}

/// Creates or replaces a rule.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PutRule {
    /// The whole record.
    pub rule: Rule,
    /// What to do about an existing one.
    pub mode: PutMode,
}

macro_rules! put {
    ($($put:ident($field:ident: $record:ty)),*) => {$(
        impl $put {
            /// A put of this record.
            #[allow(clippy::needless_update, reason = "only some puts have more fields")]
            pub fn new($field: $record, mode: PutMode) -> Self {
                Self { $field, mode, ..Self::default() }
            }
        }

        impl From<$record> for Mutation {
            fn from(record: $record) -> Self {
                Self::$put($put::new(record, PutMode::Upsert))
            }
        }
    )*};
}

put!(PutEntity(entity: Entity), PutSection(section: Section), PutRule(rule: Rule));

macro_rules! converts {
    ($($variant:ident($step:ty)),*) => {$(
        impl From<$step> for Mutation {
            fn from(step: $step) -> Self {
                Self::$variant(step)
            }
        }
    )*};
}

converts!(
    PutEntity(PutEntity),
    PutSection(PutSection),
    PutRule(PutRule),
    UpdateSettings(SettingsUpdate),
    Delete(Delete),
    EditRule(EditRule)
);

/// What a delete does about references to the record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cascade {
    /// Fails, naming the referrers.
    #[default]
    Refuse,
    /// Removes them. The members of a group or of a resource go to its parents, and those of any other subject keep
    /// nothing of it. A section's contents are deleted.
    References,
    /// Removes them, and deletes all groups below a group too. Objects only lose their memberships.
    Subgroups,
    /// For a resource: removes them, and deletes all that lies below it too. What also lies elsewhere only leaves it.
    Subtree,
}

/// Deletes a record. A rule that loses its last subject, action or resource goes with it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delete {
    /// The record.
    pub key: Key,
    /// What to do about references to it.
    pub cascade: Cascade,
    /// Succeed if there is no such record.
    pub if_exists: bool,
}

impl Delete {
    /// Deletes a record that nothing refers to.
    pub fn new(key: Key) -> Self {
        Self { key, ..Self::default() }
    }
}

setters!(Delete {
    /// Sets what to do about references.
    set cascade(cascade: Cascade);
    /// Succeeds if there is no such record.
    set if_exists(if_exists: bool);
});

/// Renames a record. Rules keep their age. Names inside conditions are text, and stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rename {
    /// The record.
    pub key: Key,
    /// A name that is not in use.
    pub new_name: Name,
}

/// A member and a group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// Subject or resource.
    pub kind: Kind,
    /// An object or a group.
    pub member: Name,
    /// The group, or anything else of the member's kind.
    pub group: Name,
    /// For a subject that joins: when it leaves again. `None` is never.
    pub expires: Option<Timestamp>,
}

/// Replaces all of an entity's groups.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Move {
    /// Subject or resource.
    pub kind: Kind,
    /// An object or a group.
    pub name: Name,
    /// The groups that it will be directly in.
    pub groups: Vec<Name>,
}

/// Changes part of a rule, and makes it the newest. If a list is left empty, the rule is deleted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EditRule {
    /// The rule.
    pub id: Name,
    /// Subjects to list.
    pub add_subjects: Vec<Name>,
    /// Subjects to stop listing.
    pub remove_subjects: Vec<Name>,
    /// Actions to list.
    pub add_actions: Vec<Name>,
    /// Actions to stop listing.
    pub remove_actions: Vec<Name>,
    /// Resources to list.
    pub add_resources: Vec<Name>,
    /// Resources to stop listing.
    pub remove_resources: Vec<Name>,
    /// Enables or disables it.
    pub enabled: Option<bool>,
}

impl EditRule {
    /// An edit that changes nothing yet.
    pub fn new(id: impl Into<Name>) -> Self {
        Self { id: id.into(), ..Self::default() }
    }
}

setters!(EditRule {
    /// Lists more subjects.
    names add_subjects(add_subjects);
    /// Stops listing subjects.
    names remove_subjects(remove_subjects);
    /// Lists more actions.
    names add_actions(add_actions);
    /// Stops listing actions.
    names remove_actions(remove_actions);
    /// Lists more resources.
    names add_resources(add_resources);
    /// Stops listing resources.
    names remove_resources(remove_resources);
    /// Enables or disables the rule.
    some enabled(enabled: bool);
});

/// Actions of one subject on one resource, to give or to take back.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// A subject, a group or a wildcard.
    pub subject: Name,
    /// A resource, a group or a wildcard.
    pub resource: Name,
    /// Actions and roles. A wildcard is expanded now, from the possible or else the declared actions.
    pub actions: Vec<Name>,
    /// More actions, such as `* - create, delete`: those after ` - ` are left out.
    pub expression: String,
    /// Denies the actions instead; in a revoke, takes such a deny back.
    pub deny: bool,
    /// When the grant ends. `None` is never.
    pub expires: Option<Timestamp>,
    /// In a revoke: takes back just the names given, and leaves whole any role or wildcard that overlaps them.
    pub exact: bool,
    /// In a revoke: takes from the grants on all that lies below the resource too. With no actions, it takes them all.
    pub below: bool,
}

setters!(Grant {
    /// Denies the actions instead; in a revoke, takes such a deny back.
    set deny(deny: bool);
    /// Makes a revoke leave overlapping roles whole.
    set exact(exact: bool);
    /// Makes a revoke reach all that lies below the resource.
    set below(below: bool);
    /// Sets when the grant ends.
    some expires(expires: Timestamp);
});

impl Grant {
    /// `expression` is an action, a list such as `read, edit`, or such as `* - create, delete`.
    pub fn new(subject: impl Into<Name>, expression: impl Into<String>, resource: impl Into<Name>) -> Self {
        Self {
            subject: subject.into(),
            resource: resource.into(),
            expression: expression.into(),
            ..Self::default()
        }
    }
}
