//! What can keep a listed rule from matching: being disabled, `via`, expiry and its condition.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use super::{ErrorPolicy, EvaluationContext, Form, Request, RequestEntity, agents};
use crate::base::text::quote;
use crate::condition::{Condition, Failure, Inputs, Named, Operand, Truth};
use crate::index::{Guards, Id, RuleId};
use crate::{Attributes, EntityKind, Policy, Timestamp, limits};

/// Why a rule does not match, although it lists the request's places.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Barred {
    Disabled,
    NotInViaGroup,
    Expired,
    ConditionFalse,
    ConditionFailed(String),
}

/// What has a condition, by name.
#[derive(Clone, Copy)]
pub(crate) enum Owner<'a> {
    Rule(&'a str),
    Group(&'a str),
}

/// Evaluates the guards of one check, each condition at most once.
pub(crate) struct GuardEvaluator<'a> {
    policy: &'a Policy,
    request: &'a Request<'a>,
    evaluated: Option<Box<Evaluated>>,
}

/// Allocated when the first condition is met.
struct Evaluated {
    steps_left: u64,
    /// By the address of the condition.
    results: HashMap<usize, Result<bool, Failure>>,
    first_error: Option<Arc<str>>,
}

impl<'a> GuardEvaluator<'a> {
    #[inline]
    pub(crate) fn new(policy: &'a Policy, request: &'a Request<'a>) -> Self {
        Self { policy, request, evaluated: None }
    }

    #[inline]
    pub(crate) fn first_error(&self) -> Option<Arc<str>> {
        self.evaluated.as_ref()?.first_error.clone()
    }

    #[inline]
    pub(crate) fn steps_taken(&self) -> u64 {
        self.evaluated.as_ref().map_or(0, |evaluated| limits::CONDITION_STEPS - evaluated.steps_left)
    }

    /// Drops the matches that are barred. Newest first, so that every replica spends the step
    /// budget alike and reports the same error.
    #[inline(never)]
    pub(crate) fn drop_barred_matches(&mut self, context: &mut EvaluationContext) {
        let mut matches = std::mem::take(&mut context.matches);
        matches.sort_unstable_by_key(|found| Reverse(found.sequence));
        matches.retain_mut(|found| {
            let rule = &self.policy.rules[found.rule];
            if !rule.is_guarded() {
                return true;
            }
            found.via = rule.via();
            self.bar(found.rule, found.subject, context).is_none()
        });
        context.matches = matches;
    }

    /// Judges every guard but the condition.
    #[inline]
    pub(crate) fn bar_without_condition(
        &self,
        id: RuleId,
        subject_place: Id,
        context: &EvaluationContext,
    ) -> Option<Barred> {
        let Guards { enabled, via, expires, when: _ } = self.policy.rules[id].guards();
        if !enabled {
            return Some(Barred::Disabled);
        }
        if let Some(via) = via {
            let is_the_subject = self.request.subject.is(subject_place);
            if !is_the_subject
                || !context.is_directly_in(self.policy, self.request, EntityKind::Subject, *via)
            {
                return Some(Barred::NotInViaGroup);
            }
        }
        if expires.is_some_and(|expires| self.request.now() >= expires) {
            return Some(Barred::Expired);
        }
        None
    }

    /// Judges every guard. `None` means that the rule matches.
    pub(crate) fn bar(
        &mut self,
        id: RuleId,
        subject_place: Id,
        context: &EvaluationContext,
    ) -> Option<Barred> {
        if let Some(barred) = self.bar_without_condition(id, subject_place, context) {
            return Some(barred);
        }
        let rule = &self.policy.rules[id];
        match self.evaluate(rule.when()?, Owner::Rule(&rule.id), context) {
            Ok(true) => None,
            Ok(false) => Some(Barred::ConditionFalse),
            Err(failure)
                if ErrorPolicy::for_failure(&failure).rule_matches(rule.effect(), Truth::UNKNOWN) =>
            {
                None
            }
            Err(Failure::Error(error)) => Some(Barred::ConditionFailed(error)),
            Err(Failure::UnknownName) => Some(Barred::ConditionFalse),
        }
    }

    /// Evaluates a condition within the check's budget of steps. The owner is named in the first error.
    pub(crate) fn evaluate(
        &mut self,
        condition: &Condition,
        owner: Owner<'_>,
        context: &EvaluationContext,
    ) -> Result<bool, Failure> {
        let needs = condition.needs();
        let now = if needs.clock {
            context.condition_time.unwrap_or_else(|| self.request.now())
        } else {
            Timestamp::UNIX_EPOCH
        };
        let has_steps = self.steps_taken() < limits::CONDITION_STEPS;
        let groups = (needs.groups && has_steps)
            .then(|| [EntityKind::Subject, EntityKind::Resource].map(|kind| self.groups(kind, context)));
        let groups_of = |index: usize| groups.as_ref().map(|groups| &*groups[index].0);
        let inputs = self.inputs(matches!(owner, Owner::Group(_)), [groups_of(0), groups_of(1)], now);
        let evaluated = self.evaluated.get_or_insert_with(|| {
            Box::new(Evaluated {
                steps_left: limits::CONDITION_STEPS,
                results: HashMap::default(),
                first_error: None,
            })
        });
        if needs.groups {
            // The groups differ from one world to the next, so an earlier result cannot be reused.
            evaluated.results.remove(&std::ptr::from_ref(condition).addr());
            evaluated.steps_left =
                evaluated.steps_left.saturating_sub(groups.iter().flatten().map(|(_, steps)| steps).sum());
        }
        // Keyed by the owner's copy: whether equal conditions share a program differs between replicas.
        let key = std::ptr::from_ref(condition).addr();
        let result = evaluated
            .results
            .entry(key)
            .or_insert_with(|| condition.holds(&inputs, &mut evaluated.steps_left));
        if let (Err(Failure::Error(error)), None) = (&result, &evaluated.first_error) {
            let (kind, name) = match owner {
                Owner::Rule(id) => ("rule", id),
                Owner::Group(name) => ("group", name),
            };
            evaluated.first_error = Some(format!("{kind} {}: {error}", quote(name)).into());
        }
        result.clone()
    }

    /// All that a name is in for this check, sorted, and the steps that finding them took.
    pub(crate) fn groups(&self, kind: EntityKind, context: &EvaluationContext) -> (Vec<&'a str>, u64) {
        let side = &self.policy.sides[kind];
        let parents = context.ancestors(kind).parents(side, self.request.entity(kind));
        let above = parents.flat_map(|parent| {
            std::iter::once(parent).chain(side.ancestors(side.node(parent), || self.request.now()))
        });
        let mut names: Vec<&str> =
            above.take(limits::CONDITION_STEPS as usize).map(|id| side.name(id)).collect();
        let steps = names.len() as u64;
        names.sort_unstable();
        names.dedup();
        (names, steps)
    }

    /// What a condition reads of the request. `groups` are the subject's and the resource's.
    pub(crate) fn inputs<'g>(
        &self,
        is_of_a_group: bool,
        groups: [Option<&'g [&'g str]>; 2],
        now: Timestamp,
    ) -> Inputs<'g>
    where
        'a: 'g,
    {
        let Request { mut subject, action, resource, facts, .. } = *self.request;
        // What a resource is in does not depend on which of a principal's agents asks.
        if subject.form == Form::Agent
            && is_of_a_group
            && let Some((_, principal)) = agents::principal_of(self.policy, &subject)
        {
            subject = principal;
        }
        let subject_facts = facts.filter(|_| subject.form != Form::Agent);
        Inputs {
            subject: self.operand(
                EntityKind::Subject,
                subject,
                subject_facts.map(|facts| &facts.subject_attributes),
                groups[0],
            ),
            resource: self.operand(
                EntityKind::Resource,
                resource,
                facts.map(|facts| &facts.resource_attributes),
                groups[1],
            ),
            action: self.operand(EntityKind::Action, action, None, None),
            context: facts.map(|facts| &facts.context),
            now,
        }
    }

    fn operand<'g>(
        &self,
        kind: EntityKind,
        entity: RequestEntity<'a>,
        overlay: Option<&'a Attributes>,
        groups: Option<&'g [&'g str]>,
    ) -> Operand<'g>
    where
        'a: 'g,
    {
        match entity.form {
            Form::Absent => Operand::Absent,
            Form::Unknown => Operand::Unknown,
            Form::Named | Form::EveryAction | Form::Agent => {
                let details = entity.node.and_then(|node| self.policy.sides[kind].details(node.id));
                Operand::Named(Named {
                    name: entity.name,
                    attributes: [overlay, details.map(|details| &details.attributes)],
                    groups,
                })
            }
        }
    }
}
