//! Why a check came out as it did.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::Serialize;

use crate::base::text::quote;
use crate::check::{Barred, Guards};
use crate::index::{Id, NO_RESOURCE, RuleId};
use crate::scene::{Form, Match, Question, Scene};
use crate::{Check, Decision, Error, Kind, Name, Policy, Rule, Strategy, strategy};

/// A decision, with every rule that lists the check's names and what became of each.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The same as a check gives.
    pub decision: Decision,
    /// The strategy that decided.
    pub strategy: Strategy,
    /// The reason, in a sentence.
    pub summary: String,
    /// The deciding rule first, then the others, newest first.
    pub candidates: Vec<Candidate>,
    /// How many more there are; at most 200 are listed.
    pub omitted: u64,
}

/// A rule that decided, or came close.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// The rule.
    pub rule: Rule,
    /// What became of it.
    pub outcome: Outcome,
    /// The same, in words.
    pub reason: String,
    /// From the subject up through its groups to the place that the rule lists.
    pub subject_path: Vec<Name>,
    /// The same for the resource.
    pub resource_path: Vec<Name>,
    /// From the action up through the roles that include it, if the rule lists one of those.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub role_path: Vec<Name>,
}

/// What became of a rule in a check.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It decided.
    Decided,
    /// It matched, and the strategy ranks another above it.
    #[default]
    Overridden,
    /// It matched, and would decide if it were the newest.
    Older,
    /// It is disabled.
    Disabled,
    /// It has expired.
    Expired,
    /// Its condition is false.
    ConditionFalse,
    /// It allows, and its condition could not be evaluated.
    ConditionFailed,
    /// The subject is not directly in its `via` group.
    NotInViaGroup,
    /// Something that only a newer server knows; the candidate's `reason` has it in words.
    Other,
}

const MOST_CANDIDATES: usize = 200;

impl Policy {
    /// Decides a check, and says why.
    pub fn explain<'a>(&self, check: impl Into<Check<'a>>) -> Result<Explanation, Error> {
        let question = self.question(&check.into())?;
        let (mut scene, mut guards) = (Scene::default(), Guards::new(self, &question));
        scene.reset(self, &question)?;
        let verdict = self.decide(&question, &mut scene, &mut guards);
        let decision = self.decision(verdict, &guards);
        let winner = verdict.map(|verdict| verdict.rule);
        let deciding = std::mem::take(&mut scene.matches);

        scene.find_matches(self, &question, true);
        let listed = std::mem::take(&mut scene.matches);
        // A rule is shown at its nearest places, and the winner where it won.
        let mut nearest: HashMap<RuleId, Match> = HashMap::default();
        let rank = |found: &Match| {
            [(Kind::Resource, found.resource), (Kind::Subject, found.subject), (Kind::Action, found.action)]
                .map(|(kind, place)| scene.places(kind).position(place))
        };
        for (found, is_deciding) in
            listed.iter().map(|found| (found, false)).chain(deciding.iter().map(|found| (found, true)))
        {
            let kept = nearest.entry(found.rule).or_insert(*found);
            let kept_lost = is_deciding
                && !deciding.iter().any(|it| {
                    (it.rule, it.subject, it.resource, it.action)
                        == (kept.rule, kept.subject, kept.resource, kept.action)
                });
            if rank(found) < rank(kept) || kept_lost {
                *kept = *found;
            }
        }
        let mut shown: Vec<Match> = nearest.into_values().collect();
        shown.sort_by_key(|found| (Some(found.rule) != winner, Reverse(found.sequence)));
        scene.matches = listed;
        guards.filter(&mut scene);
        let matching = std::mem::take(&mut scene.matches);

        let mut bytes = 0;
        let mut candidates = Vec::new();
        for found in shown.iter().take(MOST_CANDIDATES) {
            let rule = self.rule_record(found.rule);
            let (outcome, reason) = match guards.bar(found.rule, found.subject, &scene) {
                _ if winner == Some(found.rule) => (Outcome::Decided, "decides".to_owned()),
                Some(barred) => describe(barred, &rule),
                None => self.why_it_lost(found.rule, &matching, &decision, &question, &mut scene),
            };
            let subject_path = self.path(Kind::Subject, &question, &scene, found.subject);
            let resource_path = self.path(Kind::Resource, &question, &scene, found.resource);
            let is_by_role =
                self.sides[Kind::Action].is_group(found.action) && !question.action.is(found.action);
            let role_path = if is_by_role {
                self.path(Kind::Action, &question, &scene, found.action)
            } else {
                Vec::new()
            };
            bytes += rule.weight()
                + subject_path
                    .iter()
                    .chain(&resource_path)
                    .chain(&role_path)
                    .map(|name| name.len())
                    .sum::<usize>();
            candidates.push(Candidate { rule, outcome, reason, subject_path, resource_path, role_path });
            if bytes > super::page::PAGE_BYTES {
                break;
            }
        }
        Ok(Explanation {
            summary: self.summary(&question, &decision) + &self.ended_memberships(&question),
            strategy: self.settings.strategy,
            omitted: (shown.len() - candidates.len()) as u64,
            decision,
            candidates,
        })
    }

    /// Asks the strategy again with the rule made the newest, which tells age from rank under any strategy.
    fn why_it_lost(
        &self,
        rule: RuleId,
        matching: &[Match],
        decision: &Decision,
        question: &Question<'_>,
        scene: &mut Scene,
    ) -> (Outcome, String) {
        let Some(winner) = &decision.rule else {
            return (Outcome::Overridden, "does not count in this check".to_owned());
        };
        scene.matches = matching.to_vec();
        scene
            .matches
            .iter_mut()
            .filter(|found| found.rule == rule)
            .for_each(|found| found.sequence = u64::MAX);
        if strategy::pick(self, question, scene).is_some_and(|verdict| verdict.rule == rule) {
            return (Outcome::Older, format!("ranks the same as {}, but is older", quote(winner)));
        }
        let by = match self.settings.strategy {
            Strategy::Nearest => "a nearer rule".to_owned(),
            _ => quote(winner),
        };
        (Outcome::Overridden, format!("is overridden by {by}"))
    }

    fn summary(&self, question: &Question<'_>, decision: &Decision) -> String {
        let verdict = if decision.allowed { "allowed" } else { "denied" };
        match &decision.rule {
            Some(rule) if decision.conflict => {
                format!("{verdict} by {}, the newest of equally near rules that disagree", quote(rule))
            }
            Some(rule) => format!("{verdict} by {}", quote(rule)),
            None if !self.is_possible(&question.action, question.resource.name) => {
                format!(
                    "denied: {} is not a possible action on {}",
                    quote(question.action.name),
                    quote(question.resource.name)
                )
            }
            None => {
                let undeclared = Kind::SIDES
                    .into_iter()
                    .map(|kind| (kind, question.party(kind)))
                    .filter(|(_, party)| party.form == Form::Named && party.node.is_none());
                let notes: String = undeclared
                    .map(|(kind, party)| format!("; the {kind} {} is not declared", quote(party.name)))
                    .collect();
                format!("denied: no rule matches{notes}")
            }
        }
    }

    fn path(&self, kind: Kind, question: &Question<'_>, scene: &Scene, place: Id) -> Vec<Name> {
        let (side, party) = (&self.sides[kind], question.party(kind));
        let mut path: Vec<Name> =
            (party.form != Form::Absent).then(|| party.name.into()).into_iter().collect();
        if side.is_wildcard(place) {
            path.extend((place != NO_RESOURCE).then(|| side.name(place).into()));
        } else if !party.is(place) {
            let above = |id: Id| side.ancestors(side.node(id), || question.now());
            let step = |parents: &mut dyn Iterator<Item = Id>| {
                parents.filter(|parent| *parent == place || above(*parent).any(|id| id == place)).min_by_key(
                    |parent| {
                        (
                            *parent != place,
                            side.above(side.node(*parent)).len(),
                            (kind == Kind::Action).then(|| side.name(*parent)),
                        )
                    },
                )
            };
            let steps =
                std::iter::successors(step(&mut scene.standing(kind).parents(side, party)), |parent| {
                    step(&mut side.live_parents(side.node(*parent), || question.now()))
                });
            path.extend(steps.map(|parent| side.name(parent).into()));
        }
        path
    }

    /// Their rules are not among the candidates, which would otherwise be a puzzle.
    fn ended_memberships(&self, question: &Question<'_>) -> String {
        let side = &self.sides[Kind::Subject];
        let Some(node) = question.subject.node else { return String::new() };
        let ended = side.parents(node).iter().filter_map(|parent| {
            let expires = side.expiry(node, *parent).filter(|expires| *expires <= question.now())?;
            Some(format!("; its membership of {} ended at {expires}", quote(side.name(*parent))))
        });
        ended.take(5).collect()
    }
}

fn describe(barred: Barred, rule: &Rule) -> (Outcome, String) {
    match barred {
        Barred::Disabled => (Outcome::Disabled, "is disabled".to_owned()),
        Barred::Expired => (Outcome::Expired, "has expired".to_owned()),
        Barred::ConditionFalse => (Outcome::ConditionFalse, "has a condition that is false".to_owned()),
        Barred::ConditionFailed(error) => {
            (Outcome::ConditionFailed, format!("has a condition that failed: {error}"))
        }
        Barred::NotInViaGroup => (
            Outcome::NotInViaGroup,
            format!(
                "holds only for its subject, while directly in {}",
                quote(rule.via.as_deref().unwrap_or_default())
            ),
        ),
    }
}
