//! The steps of a check, in order.

use std::convert::Infallible;

use super::strategy::{self, Verdict};
use super::worlds::{self, WorldEvaluator, Worlds};
use super::{ErrorPolicy, EvaluationContext, Group, GuardEvaluator, Request};
use crate::condition::Truth;
use crate::{Check, Decision, Error, Policy, Timestamp};

/// Decides a check at `now`, or by the clock.
pub(crate) fn check(policy: &Policy, check: &Check<'_>, now: Option<Timestamp>) -> Result<Decision, Error> {
    let mut request = Request::look_up(policy, check);
    request.set_now(now);
    request.validate(policy, check)?;
    EvaluationContext::of_this_thread(|context| decision(policy, &request, context))
}

/// Fails only if a group is passed that cannot be.
#[inline(never)]
pub(crate) fn decision(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Result<Decision, Error> {
    context.reset(policy, request)?;
    let mut guards = GuardEvaluator::new(policy, request);
    let verdict = evaluate(policy, request, context, &mut guards);
    context.condition_steps += guards.steps_taken();
    Ok(describe(policy, verdict, &guards))
}

/// As `decision`, without naming the rule. An error is no verdict, and so a deny.
pub(crate) fn verdict(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Option<Verdict> {
    context.reset(policy, request).ok()?;
    let mut guards = GuardEvaluator::new(policy, request);
    let verdict = evaluate(policy, request, context, &mut guards);
    context.condition_steps += guards.steps_taken();
    verdict
}

pub(crate) fn allows(policy: &Policy, request: &Request<'_>, context: &mut EvaluationContext) -> bool {
    verdict(policy, request, context).is_some_and(|verdict| verdict.allowed)
}

/// Takes a context that has been reset, and leaves in it the places and matches that the verdict came from.
#[inline(always)]
pub(crate) fn evaluate(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    guards: &mut GuardEvaluator<'_>,
) -> Option<Verdict> {
    if !request.action.is_possible_on(policy, request.resource.name) {
        None
    } else if policy.has_conditional_groups() {
        evaluate_all_worlds(policy, request, context, guards)
    } else {
        evaluate_one_world(policy, request, context, guards)
    }
}

#[inline(always)]
fn evaluate_one_world(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    guards: &mut GuardEvaluator<'_>,
) -> Option<Verdict> {
    context.find_matches(policy, request);
    if context.has_guarded_match {
        guards.drop_barred_matches(context);
    }
    strategy::pick(policy, request, context)
}

#[inline(never)]
fn evaluate_all_worlds(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    guards: &mut GuardEvaluator<'_>,
) -> Option<Verdict> {
    let mut worlds = Worlds::new();
    let mut on_error = ErrorPolicy::FailClosed;
    for (group, when) in worlds::groups_that_matter(policy, request, context) {
        match guards.evaluate(when, "group", policy.sides[group.kind].name(group.id), context) {
            Ok(is_member) => worlds.add(group, Truth::of(is_member)),
            Err(failure) => {
                worlds.add(group, Truth::UNKNOWN);
                if ErrorPolicy::for_failure(&failure) == ErrorPolicy::Optimistic {
                    on_error = ErrorPolicy::Optimistic;
                }
            }
        }
    }
    if worlds.is_single() {
        context.join(worlds.certain_groups());
        return evaluate_one_world(policy, request, context, guards);
    }
    // If no world is tried, nothing must be left that looks like a reason.
    context.join([]);
    context.matches.clear();
    let mut evaluator = OneCheck { policy, request, context, guards, last_verdict: None };
    let Ok(allowed) = worlds.allows(on_error, &mut evaluator);
    if allowed != on_error.decisive_answer::<bool>() {
        // All worlds agree, so the rule is named from the one that rests on no guess.
        let Ok(_) = evaluator.allows_in(worlds.certain_groups());
    }
    evaluator.last_verdict
}

struct OneCheck<'a, 'g> {
    policy: &'a Policy,
    request: &'a Request<'a>,
    context: &'a mut EvaluationContext,
    guards: &'a mut GuardEvaluator<'g>,
    last_verdict: Option<Verdict>,
}

impl WorldEvaluator for OneCheck<'_, '_> {
    type Answer = bool;
    type Error = Infallible;

    fn allows_in(&mut self, groups: impl Iterator<Item = Group>) -> Result<bool, Infallible> {
        self.context.join(groups);
        self.last_verdict = evaluate_one_world(self.policy, self.request, self.context, self.guards);
        Ok(self.last_verdict.is_some_and(|verdict| verdict.allowed))
    }

    fn limit_size(&mut self, answer: bool) -> Result<bool, Infallible> {
        Ok(answer)
    }
}

/// A verdict as the caller gets it.
#[inline(always)]
pub(crate) fn describe(policy: &Policy, verdict: Option<Verdict>, guards: &GuardEvaluator<'_>) -> Decision {
    let rule = verdict.map(|verdict| &policy.rules[verdict.rule]);
    Decision {
        allowed: verdict.is_some_and(|verdict| verdict.allowed),
        rule: rule.map(|rule| rule.id.clone()),
        value: rule.and_then(|rule| rule.details()?.value.clone()),
        conflict: verdict.is_some_and(|verdict| verdict.conflict),
        revision: policy.revision,
        condition_error: guards.first_error(),
    }
}
