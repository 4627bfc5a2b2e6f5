//! Applying changes that a server has already validated.

use std::sync::Arc;

use crate::base::error::Within;
use crate::condition::{Condition, Conditions};
use crate::index::{Id, Unsound};
use crate::{Change, Error, Key, Kind, Policy, Record, Section, Settings, Strategy};

/// A policy part-way through one revision's changes, which may come in any order.
///
/// This is how a replica follows a server. To change a policy, use [`Policy::write`].
#[doc(hidden)]
pub struct Draft {
    pub(crate) policy: Policy,
    conditions: Conditions,
}

impl Policy {
    /// Starts the next revision. This policy stays as it is.
    #[doc(hidden)]
    pub fn draft(&self) -> Draft {
        Draft { policy: self.clone(), conditions: Conditions::default() }
    }
}

impl Draft {
    /// Applies one change. After an error, discard the draft.
    pub fn apply(&mut self, change: Change) -> Result<(), Error> {
        match change {
            Change::Put(record) => self.put(&record).map(drop),
            Change::Delete(key) => self.delete(&key),
        }
    }

    /// Returns the id of an entity or a rule.
    pub(crate) fn put(&mut self, record: &Record) -> Result<Id, Error> {
        match record {
            Record::Settings(settings) => self.policy.settings.clone_from(settings),
            Record::Section(section) => self.put_section(section.clone()),
            Record::Entity(entity) => {
                let when = self.compile(entity.when.as_deref())?;
                return self.policy.sides[entity.kind.of_entity()?].put(entity, when);
            }
            Record::Rule(rule) => {
                let when = self.compile(rule.when.as_deref())?;
                return Arc::make_mut(&mut self.policy.rules).put(rule, when, &mut self.policy.sides);
            }
        }
        Ok(0)
    }

    pub(crate) fn delete(&mut self, key: &Key) -> Result<(), Error> {
        match key {
            Key::Settings => self.policy.settings = Settings::default(),
            Key::Section(kind, name) => self.delete_section(*kind, name),
            Key::Entity(kind, name) => self.policy.sides[kind.of_entity()?].delete(name),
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
        for kind in Kind::SIDES {
            if !self.policy.sides[kind].is_flushed() {
                self.policy.sides[kind].flush();
            }
        }
    }

    pub(crate) fn settle(&mut self) -> Result<(), Unsound> {
        for kind in Kind::SIDES {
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
        Ok(())
    }

    pub(crate) fn compile(&mut self, source: Option<&str>) -> Result<Option<Condition>, Error> {
        source.map(|source| self.conditions.compile(source)).transpose().within("when")
    }

    fn put_section(&mut self, section: Section) {
        self.delete_section(section.kind, &section.name);
        self.policy.bounded_sections += usize::from(section.actions.is_some());
        let section = Arc::new(section);
        self.policy.sections.insert_by(section.clone(), |other| {
            (other.kind, &other.name).cmp(&(section.kind, &section.name))
        });
    }

    fn delete_section(&mut self, kind: Kind, name: &str) {
        let was_bounded = self.policy.section_record(kind, name).is_some_and(|old| old.actions.is_some());
        self.policy.bounded_sections -= usize::from(was_bounded);
        self.policy.sections.remove_by(|other| (other.kind, other.name.as_str()).cmp(&(kind, name)));
    }
}
