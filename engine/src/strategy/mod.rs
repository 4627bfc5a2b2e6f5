//! The strategies: each picks the deciding rule among a check's matches.

mod deny_overrides;
mod lowest;
mod nearest;
mod phpgacl;
mod zend;

use crate::index::RuleId;
use crate::scene::{Match, Question, Scene};
use crate::{Policy, Strategy};

#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    pub(crate) rule: RuleId,
    pub(crate) allowed: bool,
    pub(crate) conflict: bool,
}

impl From<&Match> for Verdict {
    #[inline]
    fn from(found: &Match) -> Self {
        Self { rule: found.rule, allowed: !found.denies, conflict: false }
    }
}

#[inline]
pub(crate) fn pick(policy: &Policy, question: &Question<'_>, scene: &mut Scene) -> Option<Verdict> {
    match policy.settings.strategy {
        Strategy::DenyOverrides => deny_overrides::pick(&scene.matches),
        Strategy::Nearest => nearest::pick(policy, question, scene),
        Strategy::Zend => zend::pick(policy, question, scene),
        Strategy::Phpgacl => phpgacl::pick(policy, question, scene),
    }
}

/// After `pick`: whether a rule is one of those that the verdict rests on. Without any other, it would be the same.
pub(crate) fn is_decisive(policy: &Policy, scene: &Scene, verdict: Verdict, rule: RuleId) -> bool {
    match policy.settings.strategy {
        Strategy::DenyOverrides | Strategy::Phpgacl => rule == verdict.rule,
        Strategy::Nearest | Strategy::Zend => scene.matches.iter().any(|found| found.rule == rule),
    }
}
