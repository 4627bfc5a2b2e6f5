//! The answer for one id and one parent, as a filter of the row's other columns.

use super::conditions::Conditions;
use super::size::require_within;
use crate::RowFilter::{self, Always, Never};
use crate::condition::{Condition, Truth};
use crate::evaluation::strategy::{self, Verdict};
use crate::evaluation::worlds::{self, WorldEvaluator, Worlds};
use crate::evaluation::{
    ErrorPolicy, EvaluationContext, Group, GuardEvaluator, Match, Request, RequestEntity, agents,
};
use crate::index::{Id, RuleId, StoredAgent};
use crate::{Effect, EntityKind, Error, Key, Policy, Table, limits};

/// About two seconds' worth.
const MOST_STEPS: usize = 2_000_000;
/// Each is one level of recursion.
const MOST_OPEN_CONDITIONS: usize = 200;

/// A rule whose condition depends on the row: its matches, and the rows for which it lets them count.
#[derive(Clone, Copy)]
struct OpenRule<'m> {
    matches: &'m [Match],
    rows: &'m RowFilter,
}

impl OpenRule<'_> {
    fn rule(&self) -> RuleId {
        self.matches[0].rule
    }
}

pub(super) struct Decider<'a> {
    policy: &'a Policy,
    request: Request<'a>,
    any_row: RequestEntity<'a>,
    context: EvaluationContext,
    pub(super) conditions: Conditions<'a>,
    steps: usize,
}

impl<'a> Decider<'a> {
    pub(super) fn new(
        policy: &'a Policy,
        table: &'a Table,
        request: &'a Request<'a>,
        context: EvaluationContext,
    ) -> Self {
        Self {
            policy,
            request: request.clone(),
            any_row: request.resource,
            context,
            conditions: Conditions::new(policy, table, request),
            steps: 0,
        }
    }

    pub(super) fn spend(&mut self, steps: usize) -> Result<(), Error> {
        self.steps = self.steps.saturating_add(steps);
        require_within(self.steps, MOST_STEPS, "steps to make")
    }

    /// `None` stands for any name that is in no class.
    pub(super) fn decide(&mut self, id: Option<Id>, parent: Option<Id>) -> Result<RowFilter, Error> {
        let policy = self.policy;
        let side = &policy.sides[EntityKind::Resource];
        self.request.resource =
            id.map_or(self.any_row, |id| RequestEntity::named(side.name(id), Some(side.node(id))));
        self.context.reset(policy, &self.request)?;
        if let Some(parent) = parent {
            self.context.resource.assume_parent(side, &self.request.resource, parent);
        }
        if !policy.has_conditional_groups() {
            return self.decide_in_this_world();
        }
        let mut worlds = Worlds::new();
        for (group, when) in worlds::groups_that_matter(policy, &self.request, &mut self.context) {
            worlds.add(group, self.truth(when, None, || policy.sides[group.kind].key(group.id))?);
        }
        require_within(worlds.group_count(), MOST_OPEN_CONDITIONS, "groups with conditions")?;
        worlds.allows(ErrorPolicy::FailClosed, self)
    }

    fn truth(
        &mut self,
        condition: &Condition,
        effect: Option<Effect>,
        owner: impl FnOnce() -> Key,
    ) -> Result<Truth<RowFilter>, Error> {
        let truth = self.conditions.truth(condition, effect, &self.request, &self.context);
        truth.map_err(|part| {
            Error::refused(format!("the condition of {} cannot be made a filter, because of {part}", owner()))
        })
    }

    fn sized(&mut self, filter: RowFilter) -> Result<RowFilter, Error> {
        let size = filter.size();
        self.spend(1 + size.tests + size.values / 16)?;
        require_within(size.tests, limits::FILTER_TESTS, "tests")?;
        Ok(filter)
    }

    /// The rows that lie in an agent's scope, and that no deny of its own matches.
    fn within_limits_of(&mut self, agent: &StoredAgent) -> Result<RowFilter, Error> {
        let policy = self.policy;
        if let Some(scope) = &agent.resources
            && !agents::is_in_scope(policy, &self.request, &mut self.context, EntityKind::Resource, scope)
        {
            return Ok(Never);
        }
        agents::find_denies(policy, &self.request, &mut self.context);
        let guards = GuardEvaluator::new(policy, &self.request);
        let mut denies = self.context.matches.clone();
        denies
            .retain(|found| guards.bar_without_condition(found.rule, found.subject, &self.context).is_none());
        denies.sort_unstable_by_key(|found| found.sequence);
        let mut denied = Vec::new();
        for found in denies {
            let rule = &policy.rules[found.rule];
            let Some(when) = rule.when() else { return Ok(Never) };
            let truth = self.truth(when, Some(Effect::Deny), || Key::Rule(rule.id.clone()))?;
            denied.push(ErrorPolicy::FailClosed.rule_matches(Effect::Deny, truth));
        }
        self.sized(!RowFilter::any(denied))
    }

    fn decide_in_this_world(&mut self) -> Result<RowFilter, Error> {
        let policy = self.policy;
        if let Some((agent, _)) = agents::principal_of(policy, &self.request.subject) {
            return self.within_limits_of(agent);
        }
        self.context.find_matches(policy, &self.request);
        if !self.context.has_guarded_match {
            return Ok(RowFilter::when(
                strategy::pick(policy, &self.request, &mut self.context).is_some_and(|it| it.allowed),
            ));
        }
        let mut matches = self.context.matches.clone();
        let guards = GuardEvaluator::new(policy, &self.request);
        matches
            .retain(|found| guards.bar_without_condition(found.rule, found.subject, &self.context).is_none());
        for found in &mut matches {
            found.via = policy.rules[found.rule].via();
        }
        matches.sort_unstable_by_key(|found| found.sequence);
        let mut certain = Vec::new();
        let mut conditional = Vec::new();
        for matches in matches.chunk_by(|left, right| left.rule == right.rule) {
            match policy.rules[matches[0].rule].when() {
                Some(when) => conditional.push((matches, when)),
                None => certain.extend_from_slice(matches),
            }
        }
        // A rule that cannot change the answer need not be one that a filter can say.
        let has_denies = matches.iter().any(|found| found.denies);
        if !has_denies && self.pick(&certain, &[])?.is_some() {
            return Ok(Always);
        }
        let mut open = Vec::new();
        for (matches, when) in conditional {
            if self.may_decide(&certain, OpenRule { matches, rows: &Always })? {
                let rule = &policy.rules[matches[0].rule];
                let truth = self.truth(when, Some(rule.effect()), || Key::Rule(rule.id.clone()))?;
                open.push((matches, ErrorPolicy::FailClosed.rule_matches(rule.effect(), truth)));
            }
        }
        certain.extend(open.iter().filter(|(_, rows)| *rows == Always).flat_map(|(matches, _)| *matches));
        let open = open
            .iter()
            .filter(|(_, rows)| ![Always, Never].contains(rows))
            .map(|(matches, rows)| OpenRule { matches, rows });
        self.branch_on(&certain, &open.collect::<Vec<_>>())
    }

    fn pick(&mut self, certain: &[Match], open: &[OpenRule<'_>]) -> Result<Option<Verdict>, Error> {
        self.context.matches.clear();
        self.context.matches.extend(certain.iter().chain(open.iter().flat_map(|it| it.matches)));
        self.spend(1 + self.context.matches.len() / 16)?;
        Ok(strategy::pick(self.policy, &self.request, &mut self.context))
    }

    /// What the certain matches override stays overridden, whatever else matches.
    fn may_decide(&mut self, certain: &[Match], open: OpenRule<'_>) -> Result<bool, Error> {
        Ok(self
            .pick(certain, &[open])?
            .is_some_and(|verdict| strategy::is_decisive(self.policy, &self.context, verdict, open.rule())))
    }

    /// Takes the open rules in turn, each time one that the verdict would rest on if all matched: the rows for
    /// which it matches get their own answer, and the others go on without it.
    fn branch_on(&mut self, certain: &[Match], all_open: &[OpenRule<'_>]) -> Result<RowFilter, Error> {
        let mut open = Vec::new();
        for it in all_open {
            if self.may_decide(certain, *it)? {
                open.push(*it);
            }
        }
        let allowed_without_open = self.pick(certain, &[])?.is_some_and(|verdict| verdict.allowed);
        let deciding = self.context.matches.clone();
        let mut branches = Vec::new();
        let otherwise = loop {
            if open.iter().flat_map(|it| it.matches).chain(&deciding).all(|found| !found.denies) {
                break RowFilter::when(allowed_without_open)
                    | RowFilter::any(open.iter().map(|it| it.rows.clone()));
            }
            require_within(open.len(), MOST_OPEN_CONDITIONS, "conditions that bear on one row")?;
            let Some(verdict) = self.pick(certain, &open)? else { break Never };
            let winner = open.iter().position(|it| it.rule() == verdict.rule);
            // A winner stays among the nearest whatever else drops out, so only a newer rule can beat it.
            let sequence = self.policy.rules[verdict.rule].sequence;
            let mut rivals = open.iter().flat_map(|it| it.matches).chain(&deciding);
            let has_rival = rivals.any(|found| found.denies == verdict.allowed && found.sequence > sequence);
            if winner.is_none() && !has_rival {
                break RowFilter::when(verdict.allowed);
            }
            let is_decisive =
                |it: &OpenRule<'_>| strategy::is_decisive(self.policy, &self.context, verdict, it.rule());
            let Some(position) = winner.or_else(|| open.iter().position(is_decisive)) else {
                break RowFilter::when(verdict.allowed);
            };
            let OpenRule { matches, rows } = open.remove(position);
            branches.push((rows.clone(), self.branch_on(&[certain, matches].concat(), &open)?));
        };
        self.sized(RowFilter::first_that_holds(&branches, otherwise))
    }
}

impl WorldEvaluator for Decider<'_> {
    type Answer = RowFilter;
    type Error = Error;

    fn allows_in(&mut self, groups: impl Iterator<Item = Group>) -> Result<RowFilter, Error> {
        self.context.join(groups);
        self.decide_in_this_world()
    }

    fn limit_size(&mut self, filter: RowFilter) -> Result<RowFilter, Error> {
        self.sized(filter)
    }
}
