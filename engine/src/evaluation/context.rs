//! The buffers that a check works in.

use std::cell::Cell;

use super::ancestors::Ancestors;
use super::matches::{CandidateRule, Matcher};
use super::{Form, Match, Places, Request};
use crate::index::Id;
use crate::{EntityKind, Error, Policy, Timestamp, limits};

/// A group of subjects or of resources.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    pub(crate) kind: EntityKind,
    pub(crate) id: Id,
}

/// The working state of one check, reused by the next.
pub(crate) struct EvaluationContext {
    pub(crate) subject: Ancestors,
    pub(crate) action: Ancestors,
    pub(crate) resource: Ancestors,
    candidates: Vec<CandidateRule>,
    pub(crate) matches: Vec<Match>,
    pub(crate) has_guarded_match: bool,
    /// A running total, by which callers bound many checks together.
    pub(crate) condition_steps: u64,
    /// What conditions take for `now`, if that is not the time of the check.
    pub(crate) condition_time: Option<Timestamp>,
    /// For a strategy's own use.
    pub(crate) spare: Places,
}

impl Default for EvaluationContext {
    fn default() -> Self {
        Self {
            subject: Ancestors::default(),
            action: Ancestors::default(),
            resource: Ancestors::default(),
            candidates: Vec::with_capacity(256),
            matches: Vec::with_capacity(256),
            has_guarded_match: false,
            condition_steps: 0,
            condition_time: None,
            spare: Places::default(),
        }
    }
}

impl EvaluationContext {
    /// Lends this thread's context, so that a check allocates nothing.
    #[inline(always)]
    pub(super) fn of_this_thread<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local! {
            static CONTEXT: Cell<Option<Box<EvaluationContext>>> = const { Cell::new(None) };
        }
        // `try_with`, because a check may come from another thread-local's destructor.
        let mut context = CONTEXT.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let result = work(&mut context);
        let _ = CONTEXT.try_with(|slot| slot.set(Some(context)));
        result
    }

    #[inline]
    pub(crate) fn ancestors(&self, kind: EntityKind) -> &Ancestors {
        match kind {
            EntityKind::Subject => &self.subject,
            EntityKind::Action => &self.action,
            EntityKind::Resource => &self.resource,
        }
    }

    pub(crate) fn ancestors_mut(&mut self, kind: EntityKind) -> &mut Ancestors {
        match kind {
            EntityKind::Subject => &mut self.subject,
            EntityKind::Action => &mut self.action,
            EntityKind::Resource => &mut self.resource,
        }
    }

    #[inline]
    pub(crate) fn places(&self, kind: EntityKind) -> &Places {
        &self.ancestors(kind).places
    }

    /// Starts a check. Fails if a group is passed that cannot be.
    #[inline(always)]
    pub(crate) fn reset(&mut self, policy: &Policy, request: &Request<'_>) -> Result<(), Error> {
        let sides = &policy.sides;
        let strategy = policy.settings.strategy;
        self.matches.clear();
        self.subject.reset(&sides[EntityKind::Subject], request, EntityKind::Subject, strategy)?;
        self.resource.reset(&sides[EntityKind::Resource], request, EntityKind::Resource, strategy)
    }

    /// From now on, the subject and the resource are in just these conditional groups.
    pub(crate) fn join(&mut self, groups: impl IntoIterator<Item = Group>) {
        self.subject.joined.clear();
        self.resource.joined.clear();
        for group in groups {
            self.ancestors_mut(group.kind).joined.push(group.id);
        }
    }

    /// Whether the subject or the resource is directly in a parent for this check.
    pub(crate) fn is_directly_in(
        &self,
        policy: &Policy,
        request: &Request<'_>,
        kind: EntityKind,
        parent: Id,
    ) -> bool {
        self.ancestors(kind).parents(&policy.sides[kind], request.entity(kind)).any(|other| other == parent)
    }

    /// Finds the rules that list the request's places, without looking at their guards. It may skip a rule
    /// where a newer one says the same at the same places.
    #[inline(always)]
    pub(crate) fn find_matches(&mut self, policy: &Policy, request: &Request<'_>) {
        self.search(policy, request, false);
    }

    /// As `find_matches`, and skips none.
    pub(crate) fn find_all_matches(&mut self, policy: &Policy, request: &Request<'_>) {
        self.search(policy, request, true);
    }

    #[inline(always)]
    fn search(&mut self, policy: &Policy, request: &Request<'_>, exhaustive: bool) {
        self.action.gather(&policy.sides[EntityKind::Action], request, EntityKind::Action);
        self.subject.gather(&policy.sides[EntityKind::Subject], request, EntityKind::Subject);
        self.resource.gather(&policy.sides[EntityKind::Resource], request, EntityKind::Resource);
        self.matches.clear();
        let mut matcher = Matcher {
            policy,
            subjects: &self.subject.places,
            actions: &self.action.places,
            is_every_action: request.action.form == Form::EveryAction,
            candidates: &mut self.candidates,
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
