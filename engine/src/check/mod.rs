//! Deciding a check: resolve its names, find the matches, drop those that are barred, and let the
//! strategy pick.

mod batch;
mod guards;
mod membership;

use std::cell::Cell;

pub(crate) use guards::{Barred, Guards};
pub(crate) use membership::{MOST_DOUBTS, groups_that_matter, join};

use crate::scene::{Question, Scene};
use crate::strategy::{self, Verdict};
use crate::{Check, Decision, Error, Policy, Timestamp};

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

    fn check_as_of(&self, check: &Check<'_>, now: Option<Timestamp>) -> Result<Decision, Error> {
        let mut question = self.look_up(check);
        question.set_now(now);
        self.vet(check, &mut question)?;
        with_scene(|scene| self.answer(&question, scene))
    }

    /// Fails only over passed groups.
    #[inline(never)]
    pub(crate) fn answer(&self, question: &Question<'_>, scene: &mut Scene) -> Result<Decision, Error> {
        scene.reset(self, question)?;
        let mut guards = Guards::new(self, question);
        let verdict = self.decide(question, scene, &mut guards);
        scene.condition_steps += guards.steps_taken();
        Ok(self.decision(verdict, &guards))
    }

    /// As `answer`, without naming the rule. What fails is no verdict, and so a deny.
    pub(crate) fn verdict(&self, question: &Question<'_>, scene: &mut Scene) -> Option<Verdict> {
        scene.reset(self, question).ok()?;
        let mut guards = Guards::new(self, question);
        let verdict = self.decide(question, scene, &mut guards);
        scene.condition_steps += guards.steps_taken();
        verdict
    }

    pub(crate) fn allows(&self, question: &Question<'_>, scene: &mut Scene) -> bool {
        self.verdict(question, scene).is_some_and(|verdict| verdict.allowed)
    }

    /// Takes a scene that has been reset, and leaves in it the places and matches that the verdict came from.
    #[inline(always)]
    pub(crate) fn decide(
        &self,
        question: &Question<'_>,
        scene: &mut Scene,
        guards: &mut Guards<'_>,
    ) -> Option<Verdict> {
        if !self.is_possible(&question.action, question.resource.name) {
            None
        } else if self.has_conditional_groups() {
            membership::decide(self, question, scene, guards)
        } else {
            self.decide_as_joined(question, scene, guards)
        }
    }

    #[inline(always)]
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

    #[inline(always)]
    pub(crate) fn decision(&self, verdict: Option<Verdict>, guards: &Guards<'_>) -> Decision {
        let rule = verdict.map(|verdict| &self.rules[verdict.rule]);
        Decision {
            allowed: verdict.is_some_and(|verdict| verdict.allowed),
            rule: rule.map(|rule| rule.id.clone()),
            value: rule.and_then(|rule| rule.details()?.value.clone()),
            conflict: verdict.is_some_and(|verdict| verdict.conflict),
            revision: self.revision,
            condition_error: guards.first_error(),
        }
    }
}

/// Lends this thread's buffers, so that a check allocates nothing.
#[inline(always)]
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
