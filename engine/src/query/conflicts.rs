//! Checks that only the age of two rules decides, under `nearest`.

use std::fmt;

use serde::Serialize;

use super::regions::{Region, Step};
use super::survey::{Finding, Survey};
use super::{Effort, NameSet};
use crate::scene::{Question, Scene};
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
}

impl Policy {
    pub(crate) fn find_conflicts(&self, effort: Effort) -> Conflicts {
        let denying = self.rules.denying.iter().filter(|_| self.can_conflict());
        let regions: Vec<Region> = denying.map(|rule| Region::of_rule(self, *rule)).collect();
        let survey =
            Survey { policies: &[self], changed: &[], regions: &regions, effect: Effect::Deny, effort };
        gather(survey.run(|asked, scene| self.dispute(&asked[0], scene)))
    }

    pub(crate) fn can_conflict(&self) -> bool {
        self.settings.strategy == Strategy::Nearest && !self.rules.denying.is_empty()
    }

    fn dispute(&self, question: &Question<'_>, scene: &mut Scene) -> Option<Dispute> {
        const MOST_RULES: usize = 5;
        let verdict = self.verdict(question, scene).filter(|verdict| verdict.conflict)?;
        scene.matches.sort_unstable_by_key(|found| std::cmp::Reverse(found.sequence));
        scene.matches.dedup_by_key(|found| found.rule);
        let ids = |denies: bool| {
            let side = scene.matches.iter().filter(|found| found.denies == denies);
            side.take(MOST_RULES).map(|found| self.rules[found.rule].id.clone()).collect()
        };
        Some(Dispute { allowing: ids(false), denying: ids(true), allowed: verdict.allowed })
    }
}

impl Step<'_> {
    pub(crate) fn conflicts(&self, effort: Effort) -> Conflicts {
        let Self { before, after, changed } = *self;
        let Some(regions) = self.regions(effort) else { return Conflicts::default() };
        let survey =
            Survey { policies: &[before, after], changed, regions: &regions, effect: Effect::Deny, effort };
        gather(survey.run(|asked, scene| {
            let dispute = after.dispute(&asked[1], scene)?;
            before.verdict(&asked[0], scene).is_none_or(|verdict| !verdict.conflict).then_some(dispute)
        }))
    }
}

fn gather((findings, is_complete): (Vec<Finding<Dispute>>, bool)) -> Conflicts {
    let conflict =
        |Finding { subjects, action, resources, value: Dispute { allowing, denying, allowed } }| {
            let winner = if allowed { &allowing } else { &denying }.first().cloned().unwrap_or_default();
            Conflict { subjects, action, resources, allowing, denying, winner, allowed, remedies: Vec::new() }
        };
    Conflicts { conflicts: findings.into_iter().map(conflict).collect(), is_complete }
}
