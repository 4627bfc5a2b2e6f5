//! Deciding where groups have conditions.
//!
//! A *world* is one choice of the conditional groups that the subject and the resource are in. If every
//! condition is true or false, there is one world. Each that is unknown doubles them, and the
//! [`ErrorPolicy`] joins their answers. In a row filter, a condition that depends on the row doubles them too.

use super::context::Group;
use super::{ErrorPolicy, EvaluationContext, Form, Request, agents};
use crate::condition::{Answer, Condition, Truth};
use crate::{EntityKind, Policy};

/// With more unknown memberships than this, a check is denied without a search.
const MOST_UNKNOWN: usize = 4;

/// Answers for one world at a time.
pub(crate) trait WorldEvaluator {
    type Answer: Answer;
    type Error;

    /// Whether the request is allowed as a member of just these conditional groups.
    fn allows_in(&mut self, groups: impl Iterator<Item = Group>) -> Result<Self::Answer, Self::Error>;

    /// Sees each answer that is made of others, and may refuse one that has grown too large.
    fn limit_size(&mut self, answer: Self::Answer) -> Result<Self::Answer, Self::Error>;
}

/// All the worlds of one request.
pub(crate) struct Worlds<A> {
    /// The groups that an entity is in or may be in. The latter have their position in `open`.
    groups: Vec<(Group, Option<usize>)>,
    /// The memberships that differ between worlds.
    open: Vec<Truth<A>>,
}

impl<A: Answer> Worlds<A> {
    pub(crate) fn new() -> Self {
        Self { groups: Vec::new(), open: Vec::new() }
    }

    pub(crate) fn add(&mut self, group: Group, is_member: Truth<A>) {
        if is_member.is_true == A::YES {
            self.groups.push((group, None));
        } else if is_member.is_false != A::YES {
            self.groups.push((group, Some(self.open.len())));
            self.open.push(is_member);
        }
    }

    pub(crate) fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub(super) fn is_single(&self) -> bool {
        self.open.is_empty()
    }

    /// The groups that the entities are in, in every world.
    pub(super) fn certain_groups(&self) -> impl Iterator<Item = Group> {
        self.groups.iter().filter(|(_, position)| position.is_none()).map(|(group, _)| *group)
    }

    /// Whether the request is allowed. It stops at the first world that gives the policy's decisive answer.
    pub(crate) fn allows<E: WorldEvaluator<Answer = A>>(
        &self,
        on_error: ErrorPolicy,
        evaluator: &mut E,
    ) -> Result<A, E::Error> {
        if on_error == ErrorPolicy::Optimistic {
            // To give up would hide a wildcard, so the memberships past the limit are guessed as one.
            let count = self.open.len().min(MOST_UNKNOWN + 1);
            return self.search(count, &mut vec![false; count], on_error, evaluator);
        }
        let mut unknown: Vec<A> = self.open.iter().map(Truth::is_unknown).collect();
        unknown.retain(|is_unknown| *is_unknown != A::NO);
        let is_within_limit = at_most(MOST_UNKNOWN, &unknown, evaluator)?;
        if is_within_limit == A::NO {
            return Ok(A::NO);
        }
        let count = self.open.len();
        Ok(self.search(count, &mut vec![false; count], on_error, evaluator)? & is_within_limit)
    }

    /// Tries both guesses at each of the first `count` open memberships. The later guesses stay as they are.
    fn search<E: WorldEvaluator<Answer = A>>(
        &self,
        count: usize,
        guesses: &mut [bool],
        on_error: ErrorPolicy,
        evaluator: &mut E,
    ) -> Result<A, E::Error> {
        let Some(last) = count.checked_sub(1) else {
            let is_guessed = |position: usize| guesses[position.min(guesses.len() - 1)];
            let groups = self.groups.iter().filter(|(_, position)| position.is_none_or(is_guessed));
            return evaluator.allows_in(groups.map(|(group, _)| *group));
        };
        let is_member = &self.open[last];
        guesses[last] = false;
        let as_non_member = self.search(last, guesses, on_error, evaluator)?;
        if is_member.is_true == A::NO && as_non_member == on_error.decisive_answer() {
            return Ok(as_non_member);
        }
        guesses[last] = true;
        let as_member = self.search(last, guesses, on_error, evaluator)?;
        evaluator.limit_size(on_error.allows(is_member, as_member, as_non_member))
    }
}

/// Whether at most `count` of the answers are yes.
fn at_most<E: WorldEvaluator>(
    count: usize,
    answers: &[E::Answer],
    evaluator: &mut E,
) -> Result<E::Answer, E::Error> {
    if answers.len() <= count {
        return Ok(Answer::YES);
    }
    let first = answers[0].clone();
    let if_yes = if count == 0 { Answer::NO } else { at_most(count - 1, &answers[1..], evaluator)? };
    let if_no = if first == Answer::YES { Answer::NO } else { at_most(count, &answers[1..], evaluator)? };
    evaluator.limit_size(first.select(if_yes, if_no))
}

/// The conditional groups through which some rule could match, with their conditions. The subjects' come first,
/// and each side's by name. The others are left out so that their conditions can neither fail nor cost steps.
pub(crate) fn groups_that_matter<'a>(
    policy: &'a Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Vec<(Group, &'a Condition)> {
    let mut groups = Vec::new();
    for kind in [EntityKind::Subject, EntityKind::Resource] {
        let entity = request.entity(kind);
        if matches!(entity.form, Form::Absent | Form::Agent) || entity.is_group() {
            continue;
        }
        let side = &policy.sides[kind];
        for id in side.conditional_groups() {
            if !context.is_directly_in(policy, request, kind, id)
                && let Some(when) = side.when(id)
            {
                groups.push((Group { kind, id }, when));
            }
        }
    }
    let agent = agents::principal_of(policy, &request.subject).map(|(agent, _)| agent);
    if groups.is_empty() || (agent.is_none() && policy.settings.strategy.traits().ranks_by_groups) {
        return groups;
    }

    // As a member of them all, the request has every match that it has in any world.
    context.join(groups.iter().map(|(group, _)| *group));
    match agent {
        Some(_) => agents::find_denies(policy, request, context),
        None => context.find_matches(policy, request),
    }
    let reads_groups = |rule| policy.rules[rule].when().is_some_and(|when| when.needs().groups);
    if context.matches.iter().any(|found| reads_groups(found.rule)) {
        return groups;
    }
    // The sets of places are free again, and now take the places that those matches rest on.
    context.subject.places.clear();
    context.resource.places.clear();
    for found in &context.matches {
        context.subject.places.add(policy.rules[found.rule].via().unwrap_or(found.subject));
        context.resource.places.add(found.resource);
    }
    if let Some(scope) = agent.and_then(|agent| agent.resources.as_ref()) {
        context.resource.places.add_all(scope);
    }
    groups.retain(|(group, _)| {
        policy.sides[group.kind].lineage(group.id).any(|place| context.places(group.kind).contains(place))
    });
    groups
}
