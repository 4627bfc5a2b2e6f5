//! Applying changes that a server has already validated.

use std::sync::Arc;

use crate::condition::{Condition, Conditions};
use crate::error::Within;
use crate::{Change, Entity, Error, Key, Kind, Policy, Record, Section, Settings, attributes};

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
            Change::Put(Record::Settings(settings)) => self.policy.settings = settings,
            Change::Put(Record::Section(section)) => self.put_section(section),
            Change::Put(Record::Entity(entity)) => self.put_entity(entity)?,
            Change::Put(Record::Rule(rule)) => {
                let when = self.compile(rule.when.as_deref())?;
                Arc::make_mut(&mut self.policy.rules).put(rule, when, &mut self.policy.sides);
            }
            Change::Delete(Key::Settings) => self.policy.settings = Settings::default(),
            Change::Delete(Key::Section(kind, name)) => self.delete_section(kind, &name),
            Change::Delete(Key::Entity(kind, name)) => self.policy.sides[entity_kind(kind)?].delete(&name),
            Change::Delete(Key::Rule(id)) => {
                Arc::make_mut(&mut self.policy.rules).delete(&id, &mut self.policy.sides)
            }
        }
        Ok(())
    }

    /// The finished policy. Fails if the changes left a dangling name or a cycle.
    pub fn finish(mut self, revision: u64) -> Result<Policy, Error> {
        self.settle().map_err(|(_, error)| error)?;
        self.policy.revision = revision;
        Ok(self.policy)
    }

    /// As `apply`, for a caller that reads the policy before it is settled.
    pub(crate) fn apply_at_once(&mut self, change: Change) -> Result<(), Error> {
        self.apply(change)?;
        for kind in Kind::SIDES {
            if self.policy.sides[kind].has_unfiled_memberships() {
                self.policy.sides[kind].file_memberships();
            }
        }
        Ok(())
    }

    pub(crate) fn settle(&mut self) -> Result<(), (Vec<Key>, Error)> {
        for kind in Kind::SIDES {
            if !self.policy.sides[kind].is_settled() {
                self.policy.sides[kind].settle()?;
            }
        }
        Ok(())
    }

    pub(crate) fn compile(&mut self, source: Option<&str>) -> Result<Option<Condition>, Error> {
        source.map(|source| self.conditions.compile(source)).transpose().within("when")
    }

    fn put_entity(&mut self, mut entity: Entity) -> Result<(), Error> {
        let when = self.compile(entity.when.as_deref())?;
        attributes::normalize(&mut entity.attributes);
        self.policy.sides[entity_kind(entity.kind)?].put(entity, when);
        Ok(())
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

pub(crate) fn entity_kind(kind: Kind) -> Result<Kind, Error> {
    match kind {
        Kind::Rule => Err(Error::invalid("the kind must be subject, action or resource").within("kind")),
        kind => Ok(kind),
    }
}
