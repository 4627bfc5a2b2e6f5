//! One revision of a realm, and its records.
//!
//! A [`Policy`] never changes. The next revision starts as a [`Draft`], which shares all its memory and copies
//! only what it changes. A draft keeps the digest equal to the sum of its records' hashes at every step.

mod agents;
mod draft;
pub(crate) mod warnings;

use std::fmt;
use std::sync::Arc;

pub use self::draft::Draft;
pub(crate) use self::draft::RECORDS_AT_ONCE;
pub(crate) use self::warnings::{fails_closed, literal_star, literal_stars};
use crate::collections::SortedSet;
use crate::index::{RuleId, Rules, Side, Sides};
use crate::model::name;
use crate::{Entity, EntityKind, Key, Kind, Name, Record, Rule, Section, Settings};

/// One revision of a realm: immutable, and cheap to clone.
#[derive(Clone, Default)]
pub struct Policy {
    pub(crate) revision: u64,
    pub(crate) digest: u64,
    pub(crate) settings: Settings,
    pub(crate) sides: Sides,
    pub(crate) rules: Arc<Rules>,
    /// By kind, then name.
    pub(crate) sections: SortedSet<Arc<Section>>,
    /// The number of sections that list their possible actions.
    pub(crate) bounded_sections: usize,
    /// The sections of subjects that hold agents.
    pub(crate) agent_sections: SortedSet<Name>,
}

impl Policy {
    /// The revision that this policy is.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Equal for policies with the same records, on any machine and in any release. It shows damage,
    /// and is no defence against forgery.
    pub fn digest(&self) -> u64 {
        self.digest
    }

    /// The realm's settings.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The number of entities of a kind, groups included, or of rules.
    pub fn count(&self, kind: Kind) -> usize {
        self.side(kind).map_or(self.rules.len(), Side::len)
    }

    /// Whether it has no records, and only default settings.
    pub fn is_empty(&self) -> bool {
        self.records().next().is_none()
    }

    /// A subject, action, resource, group or role.
    pub fn entity(&self, kind: Kind, name: &str) -> Option<Entity> {
        let side = self.side(kind)?;
        side.id(name).map(|id| side.entity(id))
    }

    /// A rule.
    pub fn rule(&self, id: &str) -> Option<Rule> {
        self.rules.find(id).map(|id| self.rule_record(id))
    }

    /// A section that has a record or is in use.
    pub fn section(&self, kind: Kind, name: &str) -> Option<Section> {
        let is_used = || match self.side(kind) {
            None => self.rules.in_section(name).next().is_some(),
            Some(_) if name.contains(':') => false,
            Some(side) => side.in_section(name).next().is_some() || side.wildcard(name).is_some(),
        };
        self.section_record(kind, name).cloned().or_else(|| is_used().then(|| Section::new(kind, name)))
    }

    /// Any record.
    pub fn get(&self, key: &Key) -> Option<Record> {
        match key {
            Key::Settings => Some(Record::Settings(self.settings.clone())),
            Key::Section(kind, name) => self.section(*kind, name).map(Record::Section),
            Key::Entity(kind, name) => self.entity(*kind, name).map(Record::Entity),
            Key::Rule(id) => self.rule(id).map(Record::Rule),
        }
    }

    /// Every record: settings unless they are the defaults, sections, entities by kind and name,
    /// then rules, oldest first.
    pub fn records(&self) -> impl Iterator<Item = Record> + Send + '_ {
        let sections = self.sections.iter().map(|section| Record::Section(Section::clone(section)));
        let entities = EntityKind::ALL.into_iter().flat_map(|kind| {
            let side = &self.sides[kind];
            side.ids_from("").map(|id| Record::Entity(side.entity(id)))
        });
        let rules = self.rules.oldest_first().map(|id| Record::Rule(self.rule_record(id)));
        self.stored(&Key::Settings).into_iter().chain(sections).chain(entities).chain(rules)
    }

    /// Whether any rule or group has a condition.
    pub fn has_conditions(&self) -> bool {
        self.rules.conditional_count > 0 || self.has_conditional_groups()
    }

    /// What a reader must understand: 3 with a section of agents or the restriction `held`; 2 with roles, members under anything but a group, managers,
    /// memberships that expire or a condition that level 1 cannot evaluate, and otherwise 1.
    pub fn feature_level(&self) -> u32 {
        if !self.agent_sections.is_empty() || self.settings.grant_restriction.feature_level() == 3 {
            return 3;
        }
        1 + u32::from(
            self.rules.level_2_count > 0
                || EntityKind::ALL.into_iter().any(|kind| self.sides[kind].needs_level_2()),
        )
    }

    /// Starts the next revision. This policy stays as it is.
    #[doc(hidden)]
    pub fn draft(&self) -> Draft {
        Draft::new(self.clone())
    }

    /// `None` for rules, which are no entities.
    pub(crate) fn side(&self, kind: Kind) -> Option<&Side> {
        Some(&self.sides[kind.as_entity()?])
    }

    pub(crate) fn rule_record(&self, id: RuleId) -> Rule {
        self.rules[id].record(&self.sides)
    }

    pub(crate) fn is_in_agent_section(&self, subject: &str) -> bool {
        let Some(section) = name::split(subject).0 else { return false };
        self.agent_sections.find_by(|other| other.as_str().cmp(section)).is_some()
    }

    pub(crate) fn possible_actions(&self, resource: &str) -> Option<&[Name]> {
        self.section_record(Kind::Resource, name::split(resource).0?)?.actions.as_deref()
    }

    /// As `get`, without default settings and sections that exist only by use.
    pub(crate) fn stored(&self, key: &Key) -> Option<Record> {
        match key {
            Key::Settings if self.settings == Settings::default() => None,
            Key::Section(kind, name) => self.section_record(*kind, name).cloned().map(Record::Section),
            _ => self.get(key),
        }
    }

    /// Whether `stored` has something.
    pub(crate) fn holds(&self, key: &Key) -> bool {
        match key {
            Key::Entity(kind, name) => self.side(*kind).is_some_and(|side| side.id(name).is_some()),
            Key::Rule(id) => self.rules.find(id).is_some(),
            _ => self.stored(key).is_some(),
        }
    }

    pub(crate) fn section_record(&self, kind: Kind, name: &str) -> Option<&Section> {
        self.sections
            .find_by(|section| (section.kind, section.name.as_str()).cmp(&(kind, name)))
            .map(Arc::as_ref)
    }

    #[inline]
    pub(crate) fn has_conditional_groups(&self) -> bool {
        !self.sides[EntityKind::Subject].conditional.is_empty()
            || !self.sides[EntityKind::Resource].conditional.is_empty()
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("revision", &self.revision)
            .field("rules", &self.rules.len())
            .finish_non_exhaustive()
    }
}
