//! Applying changes that a server has already validated.

use std::sync::Arc;

use super::agents::AgentReview;
use crate::condition::{Condition, Conditions};
use crate::index::{Id, Unsound};
use crate::{Change, EntityKind, Error, Key, Kind, Policy, Record, Section, Settings, Strategy};

/// As many records as have their cache misses under way together.
pub(crate) const RECORDS_AT_ONCE: usize = 16;

/// A policy part-way through one revision's changes, which may come in any order.
///
/// This is how a replica follows a server. To change a policy, use [`Policy::write`].
#[doc(hidden)]
pub struct Draft {
    pub(crate) policy: Policy,
    conditions: Conditions,
    buffer: Vec<u8>,
    agent_review: AgentReview,
}

impl Draft {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            conditions: Conditions::default(),
            buffer: Vec::new(),
            agent_review: AgentReview::default(),
        }
    }

    /// Applies one change. After an error, discard the draft.
    pub fn apply(&mut self, change: Change) -> Result<(), Error> {
        match change {
            Change::Put(record) => self.put(&record).map(drop),
            Change::Delete(key) => self.delete(&key),
        }
    }

    /// As `apply` for each, and faster: the names of several are looked for at once.
    pub fn apply_all(&mut self, changes: &[Change]) -> Result<(), Error> {
        for some in changes.chunks(RECORDS_AT_ONCE) {
            if changes.len() > 1 {
                self.prefetch(some.iter().filter_map(|change| match change {
                    Change::Put(record) => Some(record),
                    Change::Delete(_) => None,
                }));
            }
            for change in some {
                match change {
                    Change::Put(record) => self.put(record).map(drop),
                    Change::Delete(key) => self.delete(key),
                }?;
            }
        }
        Ok(())
    }

    /// Starts loading what it takes to put these records.
    pub(crate) fn prefetch<'a>(&self, records: impl Iterator<Item = &'a Record>) {
        let sides = &self.policy.sides;
        let mut searches = Vec::with_capacity(64);
        let mut search = |kind: EntityKind, names: &[crate::Name]| {
            searches.extend(names.iter().take(8).map(|name| (kind, name.len(), sides[kind].search(name))));
        };
        for record in records {
            match record {
                Record::Entity(entity) => {
                    let Some(kind) = entity.kind.as_entity() else { continue };
                    search(kind, std::slice::from_ref(&entity.name));
                    search(kind, &entity.groups);
                }
                Record::Rule(rule) => {
                    self.policy.rules.prefetch(&rule.id);
                    search(EntityKind::Subject, &rule.subjects);
                    search(EntityKind::Resource, &rule.resources);
                }
                _ => {}
            }
        }
        for (kind, len, search) in searches {
            sides[kind].guess(search, len);
        }
    }

    /// Of the changes so far, as [`Policy::digest`].
    pub fn digest(&self) -> u64 {
        self.policy.digest
    }

    /// Takes a record that is about to go out of the digest.
    fn forget(&mut self, old: Option<Record>) {
        self.policy.digest =
            self.policy.digest.wrapping_sub(old.map_or(0, |old| old.digest(&mut self.buffer)));
    }

    /// Returns the id of an entity or a rule.
    pub(crate) fn put(&mut self, record: &Record) -> Result<Id, Error> {
        self.forget(self.policy.stored(&record.key()));
        self.policy.digest = self.policy.digest.wrapping_add(record.digest(&mut self.buffer));
        let id = match record {
            Record::Settings(settings) => {
                self.policy.settings.clone_from(settings);
                0
            }
            Record::Section(section) => {
                self.put_section(section.clone());
                0
            }
            Record::Entity(entity) => {
                let when = self.compile(entity.when.as_deref(), true);
                self.policy.sides.put(entity, when)?
            }
            Record::Rule(rule) => {
                let when = self.compile(rule.when.as_deref(), false);
                Arc::make_mut(&mut self.policy.rules).put(rule, when, &mut self.policy.sides)?
            }
        };
        self.agent_review.note(&self.policy, record, id);
        Ok(id)
    }

    pub(crate) fn delete(&mut self, key: &Key) -> Result<(), Error> {
        self.forget(self.policy.stored(key));
        match key {
            Key::Settings => self.policy.settings = Settings::default(),
            Key::Section(kind, name) => self.delete_section(*kind, name),
            Key::Entity(kind, name) => self.policy.sides.delete(kind.of_entity()?, name),
            Key::Rule(id) => Arc::make_mut(&mut self.policy.rules).delete(id, &mut self.policy.sides),
        }
        Ok(())
    }

    /// The finished policy. Fails if the changes left a dangling name or a cycle.
    pub fn finish(mut self, revision: u64) -> Result<Policy, Error> {
        self.settle().map_err(|(_, error)| error)?;
        self.policy.revision = revision;
        Ok(self.policy)
    }

    /// For a caller that lists names, members or rules before the policy is settled.
    pub(crate) fn flush(&mut self) {
        for kind in EntityKind::ALL {
            if !self.policy.sides[kind].is_flushed() {
                self.policy.sides[kind].flush();
            }
        }
    }

    pub(crate) fn settle(&mut self) -> Result<(), Unsound> {
        for kind in EntityKind::ALL {
            if !self.policy.sides[kind].is_settled() {
                self.policy.sides[kind].settle()?;
            }
            let side = &self.policy.sides[kind];
            if let (Strategy::Phpgacl, Some(object)) =
                (self.policy.settings.strategy, side.object_hubs.last())
            {
                let members = side.members(*object).take(1).map(|member| side.key(member));
                return Err((members.collect(), Error::refused(side.only_groups_have_members(*object))));
            }
        }
        self.agent_review.run(&self.policy)
    }

    pub(crate) fn compile(&mut self, source: Option<&str>, is_of_a_group: bool) -> Option<Condition> {
        source.map(|source| self.conditions.compile(source, is_of_a_group))
    }

    fn put_section(&mut self, section: Section) {
        self.delete_section(section.kind, &section.name);
        self.policy.bounded_sections += usize::from(section.actions.is_some());
        if section.agents && section.kind == Kind::Subject {
            self.policy.agent_sections.insert(section.name.clone());
            self.agent_review.sections.push(section.name.clone());
        }
        let section = Arc::new(section);
        self.policy.sections.insert_by(section.clone(), |other| {
            (other.kind, &other.name).cmp(&(section.kind, &section.name))
        });
    }

    fn delete_section(&mut self, kind: Kind, name: &str) {
        let was_bounded = self.policy.section_record(kind, name).is_some_and(|old| old.actions.is_some());
        self.policy.bounded_sections -= usize::from(was_bounded);
        if kind == Kind::Subject && self.policy.agent_sections.contains(&name.into()) {
            self.policy.agent_sections.remove(&name.into());
            self.agent_review.sections.push(name.into());
        }
        self.policy.sections.remove_by(|other| (other.kind, other.name.as_str()).cmp(&(kind, name)));
    }
}
