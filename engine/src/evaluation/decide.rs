//! The steps of a check, in order.

use std::convert::Infallible;

use super::guards::Owner;
use super::strategy::{self, Verdict};
use super::worlds::{self, WorldEvaluator, Worlds};
use super::{ErrorPolicy, EvaluationContext, Group, GuardEvaluator, Request, agents};
use crate::condition::Truth;
use crate::index::StoredRule;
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
    if agents::is_agent(policy, &request.subject) {
        return decision_for_agent(policy, request, context);
    }
    context.reset(policy, request)?;
    let mut guards = GuardEvaluator::new(policy, request);
    let verdict = evaluate(policy, request, context, &mut guards);
    context.condition_steps += guards.steps_taken();
    Ok(describe(policy, verdict, &guards))
}

#[inline(never)]
fn decision_for_agent(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Result<Decision, Error> {
    let limits = agents::limits(policy, request, context)?;
    let mut decided = match limits.as_principal {
        Ok(as_principal) => decision(policy, &as_principal, context)?,
        Err(refusal) => describe(policy, refusal.verdict(), &GuardEvaluator::new(policy, request)),
    };
    if limits.condition_error.is_some() {
        decided.condition_error = limits.condition_error;
    }
    Ok(decided)
}

/// As `decision`, without naming the rule. An error is no verdict, and so a deny.
pub(crate) fn verdict(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Option<Verdict> {
    if agents::is_agent(policy, &request.subject) {
        return match agents::limits(policy, request, context).ok()?.as_principal {
            Ok(as_principal) => verdict(policy, &as_principal, context),
            Err(refusal) => refusal.verdict(),
        };
    }
    context.reset(policy, request).ok()?;
    let mut guards = GuardEvaluator::new(policy, request);
    let verdict = evaluate(policy, request, context, &mut guards);
    context.condition_steps += guards.steps_taken();
    verdict
}

pub(crate) fn allows(policy: &Policy, request: &Request<'_>, context: &mut EvaluationContext) -> bool {
    verdict(policy, request, context).is_some_and(|verdict| verdict.allowed)
}

/// As `allows` for a subject that is no agent, as if the rules that `is_ignored` picks did not exist.
pub(crate) fn allows_without(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    is_ignored: impl Fn(&StoredRule) -> bool,
) -> bool {
    if context.reset(policy, request).is_err()
        || !request.action.is_possible_on(policy, request.resource.name)
    {
        return false;
    }
    let in_one_world = |context: &mut EvaluationContext, guards: &mut GuardEvaluator<'_>| {
        context.find_all_matches(policy, request);
        context.matches.retain(|found| !is_ignored(&policy.rules[found.rule]));
        guards.drop_barred_matches(context);
        strategy::pick(policy, request, context).is_some_and(|verdict| verdict.allowed)
    };
    let mut guards = GuardEvaluator::new(policy, request);
    in_all_worlds(policy, request, context, &mut guards, in_one_world, |allowed| *allowed) == Some(true)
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
    let in_one_world = |context: &mut EvaluationContext, guards: &mut GuardEvaluator<'_>| {
        evaluate_one_world(policy, request, context, guards)
    };
    let allows = |verdict: &Option<Verdict>| verdict.is_some_and(|verdict| verdict.allowed);
    in_all_worlds(policy, request, context, guards, in_one_world, allows).flatten()
}

/// What `in_one_world` gives in the world that decides. `None` if too many memberships are unknown, which is a deny.
#[inline]
pub(super) fn in_all_worlds<T>(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
    guards: &mut GuardEvaluator<'_>,
    in_one_world: impl Fn(&mut EvaluationContext, &mut GuardEvaluator<'_>) -> T,
    allows: impl Fn(&T) -> bool,
) -> Option<T> {
    let mut worlds = Worlds::new();
    let mut on_error = ErrorPolicy::FailClosed;
    for (group, when) in worlds::groups_that_matter(policy, request, context) {
        match guards.evaluate(when, Owner::Group(policy.sides[group.kind].name(group.id)), context) {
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
        return Some(in_one_world(context, guards));
    }
    // If no world is tried, nothing must be left that looks like a reason.
    context.join([]);
    context.matches.clear();
    let mut last = None;
    let mut evaluator = OneCheck(|groups: &mut dyn Iterator<Item = Group>| {
        context.join(groups);
        allows(last.insert(in_one_world(context, guards)))
    });
    let Ok(allowed) = worlds.allows(on_error, &mut evaluator);
    if allowed != on_error.decisive_answer::<bool>() {
        // All worlds agree, so the rule is named from the one that rests on no guess.
        let Ok(_) = evaluator.allows_in(worlds.certain_groups());
    }
    last
}

/// Answers for one check, by a function of the groups that are joined.
struct OneCheck<F>(F);

impl<F: FnMut(&mut dyn Iterator<Item = Group>) -> bool> WorldEvaluator for OneCheck<F> {
    type Answer = bool;
    type Error = Infallible;

    fn allows_in(&mut self, mut groups: impl Iterator<Item = Group>) -> Result<bool, Infallible> {
        Ok(self.0(&mut groups))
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
