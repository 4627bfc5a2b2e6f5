//! What can keep a listed rule from matching: being disabled, `via`, expiry and its condition.

use std::cmp::Reverse;
use std::sync::Arc;

use foldhash::HashMap;

use crate::base::text::quote;
use crate::condition::{Condition, Failure, Inputs, Named, Operand};
use crate::index::RuleId;
use crate::scene::{Form, Question, Scene};
use crate::{Kind, Policy, Timestamp, limits};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Barred {
    Disabled,
    NotInViaGroup,
    Expired,
    ConditionFalse,
    ConditionFailed(String),
}

/// Evaluates the guards of one check, each condition at most once.
pub(crate) struct Guards<'a> {
    policy: &'a Policy,
    question: &'a Question<'a>,
    evaluated: Option<Box<Evaluated>>,
}

struct Evaluated {
    steps_left: u64,
    results: HashMap<usize, Result<bool, Failure>>,
    first_error: Option<Arc<str>>,
}

impl<'a> Guards<'a> {
    #[inline]
    pub(crate) fn new(policy: &'a Policy, question: &'a Question<'a>) -> Self {
        Self { policy, question, evaluated: None }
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
    pub(crate) fn filter(&mut self, scene: &mut Scene) {
        let mut matches = std::mem::take(&mut scene.matches);
        matches.sort_unstable_by_key(|found| Reverse(found.sequence));
        matches.retain_mut(|found| {
            let rule = &self.policy.rules[found.rule];
            if !rule.is_guarded() {
                return true;
            }
            found.via = rule.via();
            self.bar(found.rule, found.subject, scene).is_none()
        });
        scene.matches = matches;
    }

    /// By anything but its condition.
    #[inline]
    pub(crate) fn bar_at_once(&self, id: RuleId, subject_place: u32, scene: &Scene) -> Option<Barred> {
        let rule = &self.policy.rules[id];
        if !rule.is_enabled() {
            return Some(Barred::Disabled);
        }
        if let Some(via) = rule.via() {
            let is_the_subject = self.question.subject.is(subject_place);
            if !is_the_subject || !scene.is_directly_in(self.policy, self.question, Kind::Subject, via) {
                return Some(Barred::NotInViaGroup);
            }
        }
        rule.expires().is_some_and(|expires| self.question.now() >= expires).then_some(Barred::Expired)
    }

    pub(crate) fn bar(&mut self, id: RuleId, subject_place: u32, scene: &Scene) -> Option<Barred> {
        if let Some(barred) = self.bar_at_once(id, subject_place, scene) {
            return Some(barred);
        }
        let rule = &self.policy.rules[id];
        match self.evaluate(rule.when()?, "rule", &rule.id, scene) {
            Ok(holds) => (!holds).then_some(Barred::ConditionFalse),
            // A stand-in asks whether any name could be let in.
            Err(Failure::StandIn) => rule.denies().then_some(Barred::ConditionFalse),
            Err(Failure::Error(error)) => (!rule.denies()).then_some(Barred::ConditionFailed(error)),
        }
    }

    pub(crate) fn evaluate(
        &mut self,
        condition: &Condition,
        owner_kind: &str,
        owner: &str,
        scene: &Scene,
    ) -> Result<bool, Failure> {
        let (needs, facts) = (condition.needs(), self.question.facts);
        let now = if needs.clock { self.question.now() } else { Timestamp::UNIX_EPOCH };
        let has_steps = self.steps_taken() < limits::CONDITION_STEPS;
        let groups = (needs.groups && has_steps)
            .then(|| [Kind::Subject, Kind::Resource].map(|kind| self.groups(kind, scene)));
        let groups_of = |index: usize| groups.as_ref().map(|groups| &*groups[index].0);
        let inputs = Inputs {
            subject: self.operand(Kind::Subject, facts.map(|facts| &facts.subject_attributes), groups_of(0)),
            resource: self.operand(
                Kind::Resource,
                facts.map(|facts| &facts.resource_attributes),
                groups_of(1),
            ),
            action: self.operand(Kind::Action, None, None),
            context: facts.map(|facts| &facts.context),
            now,
        };
        let evaluated = self.evaluated.get_or_insert_with(|| {
            Box::new(Evaluated {
                steps_left: limits::CONDITION_STEPS,
                results: HashMap::default(),
                first_error: None,
            })
        });
        if needs.groups {
            // They differ between the guesses at a group whose condition failed.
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
            evaluated.first_error = Some(format!("{owner_kind} {}: {error}", quote(owner)).into());
        }
        result.clone()
    }

    /// All that a name is in for this check, sorted, and the steps that finding them took.
    pub(crate) fn groups(&self, kind: Kind, scene: &Scene) -> (Vec<&'a str>, u64) {
        let side = &self.policy.sides[kind];
        let parents = scene.standing(kind).parents(side, self.question.party(kind));
        let above = parents.flat_map(|parent| {
            std::iter::once(parent).chain(side.ancestors(side.node(parent), || self.question.now()))
        });
        let mut names: Vec<&str> =
            above.take(limits::CONDITION_STEPS as usize).map(|id| side.name(id)).collect();
        let steps = names.len() as u64;
        names.sort_unstable();
        names.dedup();
        (names, steps)
    }

    pub(crate) fn operand<'g>(
        &self,
        kind: Kind,
        overlay: Option<&'a crate::Attributes>,
        groups: Option<&'g [&'g str]>,
    ) -> Operand<'g>
    where
        'a: 'g,
    {
        let party = self.question.party(kind);
        match party.form {
            Form::Absent => Operand::Absent,
            Form::StandIn => Operand::StandIn,
            Form::Named | Form::EveryAction => {
                let details = party.node.and_then(|node| self.policy.sides[kind].details(node.id));
                Operand::Named(Named {
                    name: party.name,
                    attributes: [overlay, details.map(|details| &details.attributes)],
                    groups,
                })
            }
        }
    }
}
