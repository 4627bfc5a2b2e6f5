//! Deciding a check: resolve its names, gather their places, find the matches, and let the strategy pick.
//!
//! The common path is forced inline, and the rare ones are kept out of line to keep it short.

mod guards;
mod matches;
mod membership;
mod places;
mod question;
mod request;

use std::cell::Cell;

pub(crate) use guards::{Barred, Guards};
pub(crate) use matches::{Match, Scene};
pub(crate) use places::Places;
pub(crate) use question::{Form, Party, Question};
pub use request::{Check, Decision, Facts};

use crate::error::Within;
use crate::strategy::{self, Verdict};
use crate::{Error, Kind, Policy, Timestamp, limits};

impl Policy {
    /// Decides a check. An unknown name is no error; a malformed one is.
    #[inline]
    pub fn check<'a>(&self, check: impl Into<Check<'a>>) -> Result<Decision, Error> {
        self.check_as_of(&check.into(), None)
    }

    /// Decides a check as if the time were `now`, for expiry and conditions.
    pub fn check_at<'a>(&self, check: impl Into<Check<'a>>, now: Timestamp) -> Result<Decision, Error> {
        self.check_as_of(&check.into(), Some(now))
    }

    /// Decides many checks, faster than one by one. A malformed check fails the whole batch.
    pub fn batch_check(&self, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
        /// About as many cache misses as a core can have under way.
        const AHEAD: usize = 16;
        if checks.len() > limits::BATCH_CHECKS {
            return Err(
                Error::too_large("a batch", checks.len(), limits::BATCH_CHECKS, "checks").within("checks")
            );
        }
        let mut decisions = Vec::with_capacity(checks.len());
        with_scene(|scene| {
            scene.condition_steps = 0;
            for chunk in checks.chunks(AHEAD) {
                scene.refuse_if_costly().within("checks")?;
                self.sides[Kind::Subject].preload::<AHEAD>(chunk.iter().filter_map(|check| check.subject));
                self.sides[Kind::Resource].preload::<AHEAD>(chunk.iter().filter_map(|check| check.resource));
                for check in chunk {
                    let mut question = self.look_up(check);
                    self.vet(check, &mut question).within(format_args!("checks[{}]", decisions.len()))?;
                    decisions.push(self.answer(&question, scene));
                }
            }
            Ok(decisions)
        })
    }

    fn check_as_of(&self, check: &Check<'_>, now: Option<Timestamp>) -> Result<Decision, Error> {
        let mut question = self.look_up(check);
        question.now = now;
        self.vet(check, &mut question)?;
        Ok(with_scene(|scene| self.answer(&question, scene)))
    }

    #[inline]
    pub(crate) fn answer(&self, question: &Question<'_>, scene: &mut Scene) -> Decision {
        let mut guards = Guards::new(self, question);
        let verdict = self.decide(question, scene, &mut guards);
        scene.condition_steps += guards.steps_taken();
        self.decision(verdict, &guards)
    }

    /// Leaves in `scene` the places and matches that the verdict came from.
    #[inline]
    pub(crate) fn decide(
        &self,
        question: &Question<'_>,
        scene: &mut Scene,
        guards: &mut Guards<'_>,
    ) -> Option<Verdict> {
        scene.joined.clear();
        if !self.is_possible(question) {
            scene.matches.clear();
            None
        } else if self.has_conditional_groups() {
            membership::decide(self, question, scene, guards)
        } else {
            self.decide_as_joined(question, scene, guards)
        }
    }

    #[inline]
    fn decide_as_joined(
        &self,
        question: &Question<'_>,
        scene: &mut Scene,
        guards: &mut Guards<'_>,
    ) -> Option<Verdict> {
        scene.find_matches(self, question, false);
        if scene.has_guarded_match {
            guards.filter(scene);
        }
        strategy::pick(self, question, scene)
    }

    /// False if the resource's section lists its possible actions and this is not one.
    #[inline]
    pub(crate) fn is_possible(&self, question: &Question<'_>) -> bool {
        self.bounded_sections == 0
            || self
                .possible_actions(question.resource.name)
                .is_none_or(|all| all.iter().any(|a| *a == question.action.name))
    }

    pub(crate) fn possible_actions(&self, resource: &str) -> Option<&[crate::Name]> {
        self.section_record(Kind::Resource, crate::name::split(resource).0?)?.actions.as_deref()
    }

    #[inline]
    pub(crate) fn decision(&self, verdict: Option<Verdict>, guards: &Guards<'_>) -> Decision {
        let rule = verdict.map(|verdict| &self.rules.stored[verdict.rule]);
        Decision {
            allowed: verdict.is_some_and(|verdict| verdict.allowed),
            rule: rule.map(|rule| rule.id.clone()),
            value: rule.and_then(|rule| rule.details.as_ref()?.value.clone()),
            conflict: verdict.is_some_and(|verdict| verdict.conflict),
            revision: self.revision,
            condition_error: guards.first_error(),
        }
    }
}

/// Lends this thread's buffers, so that a check allocates nothing.
#[inline]
fn with_scene<T>(work: impl FnOnce(&mut Scene) -> T) -> T {
    thread_local! {
        static SCENE: Cell<Option<Box<Scene>>> = const { Cell::new(None) };
    }
    // `try_with`, because a check may come from another thread-local's destructor.
    let mut scene = SCENE.try_with(Cell::take).ok().flatten().unwrap_or_default();
    let result = work(&mut scene);
    let _ = SCENE.try_with(|slot| slot.set(Some(scene)));
    result
}
