//! Why a check came out as it did.

use std::cmp::Reverse;

use foldhash::HashMap;
use serde::Serialize;

use crate::base::text::quote;
use crate::evaluation::agents::{self, Refusal};
use crate::evaluation::{Barred, EvaluationContext, Form, GuardEvaluator, Match, Request, decide, strategy};
use crate::index::{Id, NO_RESOURCE, RuleId};
use crate::{Check, Decision, EntityKind, Error, Name, Policy, Rule, Strategy};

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

pub(crate) fn explain<'a>(policy: &Policy, check: impl Into<Check<'a>>) -> Result<Explanation, Error> {
    let request = Request::resolve(policy, &check.into())?;
    if agents::is_agent(policy, &request.subject) {
        explain_agent(policy, &request)
    } else {
        explain_request(policy, request)
    }
}

fn explain_agent(policy: &Policy, request: &Request<'_>) -> Result<Explanation, Error> {
    // Both parts are judged as of one instant.
    request.now();
    let mut context = EvaluationContext::default();
    let decision = decide::decision(policy, request, &mut context)?;
    let agent = quote(request.subject.name);
    let refusal = match agents::limits(policy, request, &mut context)?.as_principal {
        Ok(as_principal) => {
            let note = format!("; {agent} is decided as its principal, {}", quote(as_principal.subject.name));
            let explanation = explain_request(policy, as_principal)?;
            return Ok(Explanation { decision, summary: explanation.summary + &note, ..explanation });
        }
        Err(refusal) => refusal,
    };
    let mut candidates = Vec::new();
    let summary = match refusal {
        Refusal::Undeclared => format!("denied: the agent {agent} is not declared"),
        Refusal::Expired => format!("denied: the agent {agent} has expired"),
        Refusal::OutOfScope(kind) => format!("denied: the {kind} is outside the scope of the agent {agent}"),
        Refusal::Denied(verdict) => {
            let mut candidate = Candidate {
                rule: policy.rule_record(verdict.rule),
                outcome: Outcome::Decided,
                reason: "decides".to_owned(),
                ..Candidate::default()
            };
            if let Some(found) = context.matches.iter().find(|found| found.rule == verdict.rule) {
                candidate.subject_path = path(policy, EntityKind::Subject, request, &context, found.subject);
                candidate.resource_path =
                    path(policy, EntityKind::Resource, request, &context, found.resource);
            }
            candidates.push(candidate);
            format!(
                "denied by {}, whatever the agent's principal may do",
                quote(&policy.rules[verdict.rule].id)
            )
        }
    };
    Ok(Explanation { decision, strategy: policy.settings.strategy, summary, candidates, omitted: 0 })
}

fn explain_request(policy: &Policy, request: Request<'_>) -> Result<Explanation, Error> {
    let mut context = EvaluationContext::default();
    let mut guards = GuardEvaluator::new(policy, &request);
    context.reset(policy, &request)?;
    let verdict = decide::evaluate(policy, &request, &mut context, &mut guards);
    let decision = decide::describe(policy, verdict, &guards);
    let winner = verdict.map(|verdict| verdict.rule);
    let deciding = std::mem::take(&mut context.matches);

    context.find_all_matches(policy, &request);
    let listed = std::mem::take(&mut context.matches);
    // A rule is shown at its nearest places, and the winner where it won.
    let mut nearest: HashMap<RuleId, Match> = HashMap::default();
    let rank = |found: &Match| {
        [
            (EntityKind::Resource, found.resource),
            (EntityKind::Subject, found.subject),
            (EntityKind::Action, found.action),
        ]
        .map(|(kind, place)| context.places(kind).position(place))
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
    context.matches = listed;
    guards.drop_barred_matches(&mut context);
    let matching = std::mem::take(&mut context.matches);

    let mut bytes = 0;
    let mut candidates = Vec::new();
    for found in shown.iter().take(MOST_CANDIDATES) {
        let rule = policy.rule_record(found.rule);
        let (outcome, reason) = match guards.bar(found.rule, found.subject, &context) {
            _ if winner == Some(found.rule) => (Outcome::Decided, "decides".to_owned()),
            Some(barred) => describe(barred, &rule),
            None => why_it_lost(policy, found.rule, &matching, &decision, &request, &mut context),
        };
        let subject_path = path(policy, EntityKind::Subject, &request, &context, found.subject);
        let resource_path = path(policy, EntityKind::Resource, &request, &context, found.resource);
        let is_by_role =
            policy.sides[EntityKind::Action].is_group(found.action) && !request.action.is(found.action);
        let role_path = if is_by_role {
            path(policy, EntityKind::Action, &request, &context, found.action)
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
        summary: summarize(policy, &request, &decision) + &ended_memberships(policy, &request),
        strategy: policy.settings.strategy,
        omitted: (shown.len() - candidates.len()) as u64,
        decision,
        candidates,
    })
}

/// Asks the strategy again with the rule made the newest, which tells age from rank under any strategy.
fn why_it_lost(
    policy: &Policy,
    rule: RuleId,
    matching: &[Match],
    decision: &Decision,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> (Outcome, String) {
    let Some(winner) = &decision.rule else {
        return (Outcome::Overridden, "does not count in this check".to_owned());
    };
    context.matches = matching.to_vec();
    for found in context.matches.iter_mut().filter(|found| found.rule == rule) {
        found.sequence = u64::MAX;
    }
    if strategy::pick(policy, request, context).is_some_and(|verdict| verdict.rule == rule) {
        return (Outcome::Older, format!("ranks the same as {}, but is older", quote(winner)));
    }
    let by = match policy.settings.strategy {
        Strategy::Nearest => "a nearer rule".to_owned(),
        _ => quote(winner),
    };
    (Outcome::Overridden, format!("is overridden by {by}"))
}

fn summarize(policy: &Policy, request: &Request<'_>, decision: &Decision) -> String {
    let verdict = if decision.allowed { "allowed" } else { "denied" };
    match &decision.rule {
        Some(rule) if decision.conflict => {
            format!("{verdict} by {}, the newest of equally near rules that disagree", quote(rule))
        }
        Some(rule) => format!("{verdict} by {}", quote(rule)),
        None if !request.action.is_possible_on(policy, request.resource.name) => {
            format!(
                "denied: {} is not a possible action on {}",
                quote(request.action.name),
                quote(request.resource.name)
            )
        }
        None => {
            let undeclared = EntityKind::ALL
                .into_iter()
                .map(|kind| (kind, request.entity(kind)))
                .filter(|(_, entity)| entity.form == Form::Named && entity.node.is_none());
            let notes: String = undeclared
                .map(|(kind, entity)| format!("; the {kind} {} is not declared", quote(entity.name)))
                .collect();
            format!("denied: no rule matches{notes}")
        }
    }
}

fn path(
    policy: &Policy,
    kind: EntityKind,
    request: &Request<'_>,
    context: &EvaluationContext,
    place: Id,
) -> Vec<Name> {
    let side = &policy.sides[kind];
    let entity = request.entity(kind);
    let mut path: Vec<Name> = (entity.form != Form::Absent).then(|| entity.name.into()).into_iter().collect();
    if side.is_wildcard(place) {
        if place != NO_RESOURCE {
            path.push(side.name(place).into());
        }
    } else if !entity.is(place) {
        let above = |id: Id| side.ancestors(side.node(id), || request.now());
        let step = |parents: &mut dyn Iterator<Item = Id>| {
            parents.filter(|parent| *parent == place || above(*parent).any(|id| id == place)).min_by_key(
                |parent| {
                    (
                        *parent != place,
                        side.above(side.node(*parent)).len(),
                        (kind == EntityKind::Action).then(|| side.name(*parent)),
                    )
                },
            )
        };
        let steps =
            std::iter::successors(step(&mut context.ancestors(kind).parents(side, entity)), |parent| {
                step(&mut side.live_parents(side.node(*parent), || request.now()))
            });
        path.extend(steps.map(|parent| side.name(parent).into()));
    }
    path
}

/// Their rules are not among the candidates, which would otherwise be a puzzle.
fn ended_memberships(policy: &Policy, request: &Request<'_>) -> String {
    let side = &policy.sides[EntityKind::Subject];
    let Some(node) = request.subject.node else { return String::new() };
    let ended = side.parents(node).iter().filter_map(|parent| {
        let expires = side.expiry(node, *parent).filter(|expires| *expires <= request.now())?;
        Some(format!("; its membership of {} ended at {expires}", quote(side.name(*parent))))
    });
    ended.take(5).collect()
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
