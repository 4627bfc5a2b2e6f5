//! All that a check works in.

use super::matches::{Lead, Matcher};
use super::standing::Standing;
use super::{Form, Match, Places, Question};
use crate::index::Id;
use crate::{Error, Kind, Policy, limits};

/// The working state of one check, reused by the next.
pub(crate) struct Scene {
    pub(crate) subject: Standing,
    pub(crate) action: Standing,
    pub(crate) resource: Standing,
    leads: Vec<Lead>,
    pub(crate) matches: Vec<Match>,
    pub(crate) has_guarded_match: bool,
    /// A running total, by which callers bound many checks together.
    pub(crate) condition_steps: u64,
    /// For a strategy's own use.
    pub(crate) spare: Places,
}

impl Default for Scene {
    fn default() -> Self {
        Self {
            subject: Standing::default(),
            action: Standing::default(),
            resource: Standing::default(),
            leads: Vec::with_capacity(256),
            matches: Vec::with_capacity(256),
            has_guarded_match: false,
            condition_steps: 0,
            spare: Places::default(),
        }
    }
}

impl Scene {
    #[inline]
    pub(crate) fn standing(&self, kind: Kind) -> &Standing {
        match kind {
            Kind::Subject => &self.subject,
            Kind::Action => &self.action,
            Kind::Resource | Kind::Rule => &self.resource,
        }
    }

    pub(crate) fn standing_mut(&mut self, kind: Kind) -> &mut Standing {
        match kind {
            Kind::Subject => &mut self.subject,
            Kind::Action => &mut self.action,
            Kind::Resource | Kind::Rule => &mut self.resource,
        }
    }

    #[inline]
    pub(crate) fn places(&self, kind: Kind) -> &Places {
        &self.standing(kind).places
    }

    /// Starts a check. Fails if a group is passed that cannot be.
    #[inline(always)]
    pub(crate) fn reset(&mut self, policy: &Policy, question: &Question<'_>) -> Result<(), Error> {
        let (sides, strategy) = (&policy.sides, policy.settings.strategy);
        self.matches.clear();
        self.subject.reset(&sides[Kind::Subject], question, Kind::Subject, strategy)?;
        self.resource.reset(&sides[Kind::Resource], question, Kind::Resource, strategy)
    }

    /// Whether the subject or the resource is directly in a parent for this check.
    pub(crate) fn is_directly_in(
        &self,
        policy: &Policy,
        question: &Question<'_>,
        kind: Kind,
        parent: Id,
    ) -> bool {
        self.standing(kind).parents(&policy.sides[kind], question.party(kind)).any(|other| other == parent)
    }

    /// Finds the rules that list the question's places, guards unchecked. Unless `exhaustive`,
    /// it may skip a rule where a newer one says the same at the same places.
    #[inline(always)]
    pub(crate) fn find_matches(&mut self, policy: &Policy, question: &Question<'_>, exhaustive: bool) {
        self.action.gather(&policy.sides[Kind::Action], question, Kind::Action);
        self.subject.gather(&policy.sides[Kind::Subject], question, Kind::Subject);
        self.resource.gather(&policy.sides[Kind::Resource], question, Kind::Resource);
        self.matches.clear();
        let mut matcher = Matcher {
            policy,
            subjects: &self.subject.places,
            actions: &self.action.places,
            is_every_action: question.action.form == Form::EveryAction,
            leads: &mut self.leads,
            matches: &mut self.matches,
            has_guarded_match: false,
        };
        matcher.search(&self.resource.places, exhaustive);
        self.has_guarded_match = matcher.has_guarded_match;
    }

    pub(crate) fn refuse_if_costly(&self) -> Result<(), Error> {
        const LIMIT: u64 = limits::BATCH_CONDITION_STEPS;
        if self.condition_steps > LIMIT {
            return Err(Error::invalid(format!(
                "conditions may take at most {LIMIT} steps in one batch; split it"
            )));
        }
        Ok(())
    }
}
