//! Checks that only the age of two rules decides, under `nearest`.

use std::fmt;

use serde::Serialize;

use super::impact::{Finding, ImpactAnalysis, Region, Step};
use super::{Effort, NameSet};
use crate::evaluation::{EvaluationContext, Request, decide};
use crate::{Effect, Mutation, Name, Policy, Strategy};

/// The result of a search for conflicts. Conditions are evaluated without a context.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Conflicts {
    /// The conflicts found.
    pub conflicts: Vec<Conflict>,
    /// False if a bound cut the search short, so that there may be more.
    pub is_complete: bool,
}

/// Equally near rules that disagree, for each of these subjects on each of these resources.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Conflict {
    /// Who is affected.
    pub subjects: NameSet,
    /// The action.
    pub action: Name,
    /// On what.
    pub resources: NameSet,
    /// The newest rules that allow, at most 5.
    pub allowing: Vec<Name>,
    /// The newest rules that deny, at most 5.
    pub denying: Vec<Name>,
    /// The newest of them all, which decides.
    pub winner: Name,
    /// What it decides.
    pub allowed: bool,
    /// Ways to resolve it. Only a full listing has them.
    pub remedies: Vec<Remedy>,
}

/// A write that resolves a conflict. It may change other checks too; a dry run shows which.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Remedy {
    /// What it does, in words.
    pub description: String,
    /// The write.
    #[serde(skip)]
    pub mutations: Vec<Mutation>,
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} for {}{} is allowed by {} and denied by {}; {} is newest, so it is {}",
            self.action,
            self.subjects.describe("no subject"),
            self.resources.as_resources(),
            self.allowing.join(", "),
            self.denying.join(", "),
            self.winner,
            if self.allowed { "allowed" } else { "denied" }
        )
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Dispute {
    allowing: Vec<Name>,
    denying: Vec<Name>,
    allowed: bool,
    is_reversal: bool,
}

pub(crate) fn find_conflicts(policy: &Policy, effort: Effort) -> Conflicts {
    let denying = policy.rules.denying.iter().filter(|_| can_conflict(policy));
    let regions: Vec<Region> = denying.map(|rule| Region::of_rule(policy, *rule)).collect();
    let analysis =
        ImpactAnalysis { policies: &[policy], changed: &[], regions: &regions, effect: Effect::Deny, effort };
    gather(analysis.run(|asked, context| dispute(policy, &asked[0], context)))
}

pub(crate) fn can_conflict(policy: &Policy) -> bool {
    policy.settings.strategy == Strategy::Nearest && !policy.rules.denying.is_empty()
}

fn dispute(policy: &Policy, request: &Request<'_>, context: &mut EvaluationContext) -> Option<Dispute> {
    const MOST_RULES: usize = 5;
    let verdict = decide::verdict(policy, request, context).filter(|verdict| verdict.conflict)?;
    context.matches.sort_unstable_by_key(|found| std::cmp::Reverse(found.sequence));
    context.matches.dedup_by_key(|found| found.rule);
    let ids = |denies: bool| {
        let side = context.matches.iter().filter(|found| found.denies == denies);
        side.take(MOST_RULES).map(|found| policy.rules[found.rule].id.clone()).collect()
    };
    Some(Dispute { allowing: ids(false), denying: ids(true), allowed: verdict.allowed, is_reversal: false })
}

impl Step<'_> {
    /// The conflicts that were none before.
    pub(crate) fn conflicts(&self, effort: Effort) -> Conflicts {
        gather(self.disputes(effort, false))
    }

    /// As `conflicts`, and from the same search those that stood before and are now decided the other way.
    pub(crate) fn conflicts_and_reversals(&self, effort: Effort) -> (Conflicts, Vec<Conflict>) {
        let (findings, is_complete) = self.disputes(effort, true);
        let (reversed, new) = findings.into_iter().partition(|finding| finding.value.is_reversal);
        (gather((new, is_complete)), gather((reversed, is_complete)).conflicts)
    }

    fn disputes(&self, effort: Effort, wants_reversals: bool) -> (Vec<Finding<Dispute>>, bool) {
        let Self { before, after, changed } = *self;
        let Some(regions) = self.regions(effort) else { return (Vec::new(), false) };
        let analysis = ImpactAnalysis {
            policies: &[before, after],
            changed,
            regions: &regions,
            effect: Effect::Deny,
            effort,
        };
        analysis.run(|asked, context| {
            let dispute = dispute(after, &asked[1], context)?;
            match decide::verdict(before, &asked[0], context).filter(|verdict| verdict.conflict) {
                None => Some(dispute),
                Some(old) if wants_reversals && old.allowed != dispute.allowed => {
                    Some(Dispute { is_reversal: true, ..dispute })
                }
                Some(_) => None,
            }
        })
    }
}

fn gather((findings, is_complete): (Vec<Finding<Dispute>>, bool)) -> Conflicts {
    let conflict =
        |Finding { subjects, action, resources, value: Dispute { allowing, denying, allowed, .. } }| {
            let winner = if allowed { &allowing } else { &denying }.first().cloned().unwrap_or_default();
            Conflict { subjects, action, resources, allowing, denying, winner, allowed, remedies: Vec::new() }
        };
    Conflicts { conflicts: findings.into_iter().map(conflict).collect(), is_complete }
}
