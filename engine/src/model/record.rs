//! Any one record, its key, and a change to it.

use std::fmt;

use serde::Serialize;

use super::RECORD_OVERHEAD;
use crate::base::text::quote;
use crate::{Entity, Kind, Name, Rule, Section, Settings};

/// Any one record.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Record {
    /// The realm's settings.
    Settings(Settings),
    /// A section.
    Section(Section),
    /// A subject, action, resource, group or role.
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

    /// The feature level that has all the fields that it sets.
    #[doc(hidden)]
    pub fn feature_level(&self) -> u32 {
        match self {
            Self::Entity(entity) => entity.feature_level(),
            Self::Section(section) if section.agents => 3,
            Self::Settings(settings) => settings.grant_restriction.feature_level(),
            _ => 1,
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
    /// A subject, action, resource, group or role, by kind and name.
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
