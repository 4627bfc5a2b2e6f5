//! Checks that only the age of two rules decides, under `nearest`.

use std::fmt;

use serde::Serialize;

use super::regions::Region;
use super::survey::{Finding, Survey};
use super::{Effort, NameSet, Remedy};
use crate::check::{Question, Scene};
use crate::{Name, Policy, Strategy, Written};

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
    /// Every conflict among the declared names, each with its remedies.
    pub fn conflicts(&self, effort: Effort) -> Conflicts {
        let denying = self.rules.denying.iter().filter(|_| self.can_conflict());
        let regions: Vec<Region> = denying.map(|rule| Region::of_rule(self, *rule)).collect();
        let mut found = gather(
            Survey::new(&[self], &[], false, effort)
                .run(&regions, |asked, scene| self.dispute(&asked[0], scene)),
        );
        for conflict in &mut found.conflicts {
            conflict.remedies = self.remedies(conflict);
        }
        found
    }

    fn can_conflict(&self) -> bool {
        self.settings.strategy == Strategy::Nearest && !self.rules.denying.is_empty()
    }

    fn dispute(&self, question: &Question<'_>, scene: &mut Scene) -> Option<Dispute> {
        const MOST_RULES: usize = 5;
        let decision = self.answer(question, scene);
        if !decision.conflict {
            return None;
        }
        scene.matches.sort_unstable_by_key(|found| std::cmp::Reverse(found.filed.sequence));
        scene.matches.dedup_by_key(|found| found.rule());
        let ids = |denies: bool| {
            let side = scene.matches.iter().filter(|found| found.filed.denies() == denies);
            side.take(MOST_RULES).map(|found| self.rules.stored[found.rule()].id.clone()).collect()
        };
        Some(Dispute { allowing: ids(false), denying: ids(true), allowed: decision.allowed })
    }
}

impl Written {
    /// The conflicts that this write brings about.
    pub fn conflicts(&self, effort: Effort) -> Conflicts {
        if !self.may_bring_conflicts() {
            return Conflicts { conflicts: Vec::new(), is_complete: true };
        }
        let policies = [&self.before, &self.after];
        gather(Survey::new(&policies, &self.changed, false, effort).run(&self.regions(), |asked, scene| {
            self.after.dispute(&asked[1], scene).filter(|_| !self.before.answer(&asked[0], scene).conflict)
        }))
    }

    /// False if it is clear without a search that there are none.
    #[doc(hidden)]
    pub fn may_bring_conflicts(&self) -> bool {
        self.after.can_conflict() && !self.changed.is_empty()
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
