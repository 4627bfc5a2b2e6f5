//! The outcome for one id and one parent, as a filter of the row's other columns.

use super::conditions::Conditions;
use super::require_within;
use crate::RowFilter::{self, Always, Never};
use crate::check::{Guards, MOST_DOUBTS, groups_that_matter, join};
use crate::condition::{Condition, Truth};
use crate::index::{Id, RuleId};
use crate::scene::{Match, Party, Question, Scene};
use crate::strategy::{self, Verdict};
use crate::{Effect, Error, Key, Kind, Policy, Table, limits};

/// About two seconds' worth.
const MOST_STEPS: usize = 2_000_000;
/// Each is one level of recursion.
const MOST_OPEN_CONDITIONS: usize = 200;

type Outcome = Result<RowFilter, Error>;

/// A rule's matches, and the rows for which its condition lets it match.
#[derive(Clone, Copy)]
struct Open<'m> {
    matches: &'m [Match],
    rows: &'m RowFilter,
}

impl Open<'_> {
    fn rule(&self) -> RuleId {
        self.matches[0].rule
    }
}

pub(super) struct Decider<'a> {
    policy: &'a Policy,
    question: Question<'a>,
    any_row: Party<'a>,
    scene: Scene,
    pub(super) conditions: Conditions<'a>,
    steps: usize,
}

impl<'a> Decider<'a> {
    pub(super) fn new(
        policy: &'a Policy,
        table: &'a Table,
        question: &'a Question<'a>,
        scene: Scene,
    ) -> Self {
        Self {
            policy,
            question: question.clone(),
            any_row: question.resource,
            scene,
            conditions: Conditions::new(policy, table, question),
            steps: 0,
        }
    }

    pub(super) fn spend(&mut self, steps: usize) -> Result<(), Error> {
        self.steps = self.steps.saturating_add(steps);
        require_within(self.steps, MOST_STEPS, "steps to make")
    }

    pub(super) fn decide(&mut self, id: Option<Id>, parent: Option<Id>) -> Outcome {
        let (policy, side) = (self.policy, &self.policy.sides[Kind::Resource]);
        self.question.resource =
            id.map_or(self.any_row, |id| Party::named(side.name(id), Some(side.node(id))));
        self.scene.reset(policy, &self.question)?;
        parent
            .into_iter()
            .for_each(|parent| self.scene.resource.assume_parent(side, &self.question.resource, parent));
        let (mut groups, mut failures) = (Vec::new(), Vec::new());
        for (kind, group) in if policy.has_conditional_groups() {
            groups_that_matter(policy, &self.question, &mut self.scene)
        } else {
            Vec::new()
        } {
            let Some(when) = policy.sides[kind].details(group).and_then(|details| details.when.as_ref())
            else {
                continue;
            };
            let truth = self.truth(when, None, || policy.sides[kind].key(group))?;
            failures
                .extend(Some(!truth.is_true.clone() & !truth.is_false.clone()).filter(|rows| *rows != Never));
            groups.extend((truth.is_false != Always).then_some(((kind, group), truth)));
        }
        require_within(groups.len(), MOST_OPEN_CONDITIONS, "groups with conditions")?;
        match self.at_most(MOST_DOUBTS, &failures)? {
            Never => Ok(Never),
            rows => Ok(self.in_each_world(&groups, &mut Vec::new())? & rows),
        }
    }

    fn truth(
        &mut self,
        condition: &Condition,
        effect: Option<Effect>,
        owner: impl FnOnce() -> Key,
    ) -> Result<Truth, Error> {
        let truth = self.conditions.truth(condition, effect, &self.question, &self.scene);
        truth.map_err(|part| {
            Error::refused(format!("the condition of {} cannot be made a filter, because of {part}", owner()))
        })
    }

    fn sized(&mut self, filter: RowFilter) -> Outcome {
        let size = filter.size();
        self.spend(1 + size.tests + size.values / 16)?;
        require_within(size.tests, limits::FILTER_TESTS, "tests").map(|()| filter)
    }

    fn at_most(&mut self, count: usize, filters: &[RowFilter]) -> Outcome {
        let Some((first, rest)) = filters.split_first().filter(|_| filters.len() > count) else {
            return Ok(Always);
        };
        let with = if count == 0 { Never } else { self.at_most(count - 1, rest)? };
        let without = if *first == Always { Never } else { self.at_most(count, rest)? };
        self.sized(first.clone().either(with, without))
    }

    /// As in a check: where a group's condition fails, the row must be allowed both as a member and as none.
    fn in_each_world(&mut self, groups: &[((Kind, Id), Truth)], joined: &mut Vec<(Kind, Id)>) -> Outcome {
        let Some(((group, Truth { is_true, is_false }), rest)) = groups.split_first() else {
            join(&mut self.scene, joined.iter().copied());
            return self.as_joined();
        };
        joined.push(*group);
        let with = self.in_each_world(rest, joined)?;
        joined.pop();
        let without = if *is_true == Always { Never } else { self.in_each_world(rest, joined)? };
        self.sized(if with == without {
            with
        } else {
            (is_false.clone() | with) & (is_true.clone() | without)
        })
    }

    fn as_joined(&mut self) -> Outcome {
        let policy = self.policy;
        self.scene.find_matches(policy, &self.question, false);
        if !self.scene.has_guarded_match {
            return Ok(RowFilter::when(
                strategy::pick(policy, &self.question, &mut self.scene).is_some_and(|it| it.allowed),
            ));
        }
        let (mut matches, guards) = (self.scene.matches.clone(), Guards::new(policy, &self.question));
        matches.retain(|found| guards.bar_at_once(found.rule, found.subject, &self.scene).is_none());
        matches.iter_mut().for_each(|found| found.via = policy.rules[found.rule].via());
        matches.sort_unstable_by_key(|found| found.sequence);
        let (mut certain, mut conditional) = (Vec::new(), Vec::new());
        for matches in matches.chunk_by(|left, right| left.rule == right.rule) {
            match policy.rules[matches[0].rule].when() {
                Some(when) => conditional.push((matches, when)),
                None => certain.extend_from_slice(matches),
            }
        }
        // A rule that cannot change the outcome need not be one that a filter can say.
        let has_denies = matches.iter().any(|found| found.denies);
        if !has_denies && self.pick(&certain, &[])?.is_some() {
            return Ok(Always);
        }
        let mut open = Vec::new();
        for (matches, when) in conditional {
            if self.may_decide(&certain, Open { matches, rows: &Always })? {
                let rule = &policy.rules[matches[0].rule];
                let truth = self.truth(when, Some(rule.effect()), || Key::Rule(rule.id.clone()))?;
                open.push((matches, if matches[0].denies { !truth.is_false } else { truth.is_true }));
            }
        }
        certain.extend(open.iter().filter(|(_, rows)| *rows == Always).flat_map(|(matches, _)| *matches));
        let open = open
            .iter()
            .filter(|(_, rows)| ![Always, Never].contains(rows))
            .map(|(matches, rows)| Open { matches, rows });
        self.over(&certain, &open.collect::<Vec<_>>())
    }

    fn pick(&mut self, certain: &[Match], open: &[Open<'_>]) -> Result<Option<Verdict>, Error> {
        self.scene.matches.clear();
        self.scene.matches.extend(certain.iter().chain(open.iter().flat_map(|it| it.matches)));
        self.spend(1 + self.scene.matches.len() / 16)?;
        Ok(strategy::pick(self.policy, &self.question, &mut self.scene))
    }

    /// What the certain matches override stays overridden, whatever else matches.
    fn may_decide(&mut self, certain: &[Match], open: Open<'_>) -> Result<bool, Error> {
        Ok(self
            .pick(certain, &[open])?
            .is_some_and(|verdict| strategy::is_decisive(self.policy, &self.scene, verdict, open.rule())))
    }

    /// Takes the open rules in turn, each time one that the verdict would rest on if all matched: the rows for
    /// which it matches get their own outcome, and the others go on without it.
    fn over(&mut self, certain: &[Match], all_open: &[Open<'_>]) -> Outcome {
        let mut open = Vec::new();
        for it in all_open {
            if self.may_decide(certain, *it)? {
                open.push(*it);
            }
        }
        let allowed_as_it_stands = self.pick(certain, &[])?.is_some_and(|verdict| verdict.allowed);
        let standing = self.scene.matches.clone();
        let mut branches = Vec::new();
        let otherwise = loop {
            if open.iter().flat_map(|it| it.matches).chain(&standing).all(|found| !found.denies) {
                break RowFilter::when(allowed_as_it_stands)
                    | RowFilter::any(open.iter().map(|it| it.rows.clone()));
            }
            require_within(open.len(), MOST_OPEN_CONDITIONS, "conditions that bear on one row")?;
            let Some(verdict) = self.pick(certain, &open)? else { break Never };
            let winner = open.iter().position(|it| it.rule() == verdict.rule);
            // A winner stays among the nearest whatever else drops out, so only a newer rule can beat it.
            let sequence = self.policy.rules[verdict.rule].sequence;
            let mut rivals = open.iter().flat_map(|it| it.matches).chain(&standing);
            let has_rival = rivals.any(|found| found.denies == verdict.allowed && found.sequence > sequence);
            if winner.is_none() && !has_rival {
                break RowFilter::when(verdict.allowed);
            }
            let is_decisive =
                |it: &Open<'_>| strategy::is_decisive(self.policy, &self.scene, verdict, it.rule());
            let Some(position) = winner.or_else(|| open.iter().position(is_decisive)) else {
                break RowFilter::when(verdict.allowed);
            };
            let Open { matches, rows } = open.remove(position);
            branches.push((rows.clone(), self.over(&[certain, matches].concat(), &open)?));
        };
        self.sized(RowFilter::first_that_holds(&branches, otherwise))
    }
}
