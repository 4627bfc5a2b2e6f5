//! The strategies: each picks the deciding rule among a check's matches, and yields a [`Verdict`].
//!
//! A strategy sees only matches whose guards hold. Adding a match never brings back one that was overridden,
//! which the row filter relies on.

mod deny_overrides;
mod lowest;
mod nearest;
mod phpgacl;
mod zend;

use crate::evaluation::{EvaluationContext, Match, Request};
use crate::index::RuleId;
use crate::{Policy, Strategy};

/// What a strategy reads of a check. Code that reasons about many checks asks this, and not which strategy it is.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    /// Allow or deny follows from the effects of the matching rules alone, wherever they match.
    pub(crate) reads_only_effects: bool,
    /// The order of an entity's parents counts.
    pub(crate) reads_parent_order: bool,
    /// A rule's rank depends on the sizes of all the groups that it lists, and on whether the entity is a
    /// group and is in one.
    pub(crate) ranks_by_groups: bool,
}

impl Strategy {
    #[inline]
    pub(crate) fn traits(self) -> Traits {
        let none = Traits { reads_only_effects: false, reads_parent_order: false, ranks_by_groups: false };
        match self {
            Self::Nearest => none,
            Self::DenyOverrides => Traits { reads_only_effects: true, ..none },
            Self::Zend => Traits { reads_parent_order: true, ..none },
            Self::Phpgacl => Traits { ranks_by_groups: true, ..none },
        }
    }
}

/// The rule that decides.
#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    pub(crate) rule: RuleId,
    pub(crate) allowed: bool,
    /// Whether an equally near rule says the opposite.
    pub(crate) conflict: bool,
}

impl From<&Match> for Verdict {
    #[inline]
    fn from(found: &Match) -> Self {
        Self { rule: found.rule, allowed: !found.denies, conflict: false }
    }
}

#[inline]
pub(crate) fn pick(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Option<Verdict> {
    match policy.settings.strategy {
        Strategy::DenyOverrides => deny_overrides::pick(&context.matches),
        Strategy::Nearest => nearest::pick(policy, request, context),
        Strategy::Zend => zend::pick(policy, request, context),
        Strategy::Phpgacl => phpgacl::pick(policy, request, context),
    }
}

/// After `pick`: whether a rule is one of those that the verdict rests on. Without any other, it would be the same.
pub(crate) fn is_decisive(
    policy: &Policy,
    context: &EvaluationContext,
    verdict: Verdict,
    rule: RuleId,
) -> bool {
    match policy.settings.strategy {
        Strategy::DenyOverrides | Strategy::Phpgacl => rule == verdict.rule,
        Strategy::Nearest | Strategy::Zend => context.matches.iter().any(|found| found.rule == rule),
    }
}
