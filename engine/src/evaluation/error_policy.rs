//! What follows from a condition that is unknown. Checks and row filters both fail closed by these rules.

use crate::Effect;
use crate::condition::{Answer, Failure, Truth};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorPolicy {
    /// What is unknown counts against access. Every check and every row filter is decided so.
    FailClosed,
    /// What is unknown counts for access. It serves only where a lookup or a diff asks whether *some*
    /// undeclared name may be allowed, and a condition depends on which name that is. No check does.
    Optimistic,
}

impl ErrorPolicy {
    /// A name that is unknown is no error of the condition's, and only lookups and diffs have one.
    pub(super) fn for_failure(failure: &Failure) -> Self {
        match failure {
            Failure::Error(_) => Self::FailClosed,
            Failure::UnknownName => Self::Optimistic,
        }
    }

    /// Whether a rule's condition lets it match.
    ///
    /// To fail closed, an allow needs its condition to be true, and a deny only needs it not to be false.
    pub(crate) fn rule_matches<A: Answer>(self, effect: Effect, condition: Truth<A>) -> A {
        match (self, effect) {
            (Self::FailClosed, Effect::Allow) | (Self::Optimistic, Effect::Deny) => condition.is_true,
            (Self::FailClosed, Effect::Deny) | (Self::Optimistic, Effect::Allow) => !condition.is_false,
        }
    }

    /// Whether a check is allowed, given its answers as a member of a conditional group and as a non-member.
    ///
    /// A group can carry both allows and denies, so neither guess is safe by itself. To fail closed where the
    /// membership is unknown, both answers must be yes.
    pub(super) fn allows<A: Answer>(self, is_member: &Truth<A>, as_member: A, as_non_member: A) -> A {
        if as_member == as_non_member {
            return as_member;
        }
        let Truth { is_true, is_false } = is_member.clone();
        match self {
            Self::FailClosed => (is_false | as_member) & (is_true | as_non_member),
            Self::Optimistic => (!is_false & as_member) | (!is_true & as_non_member),
        }
    }

    /// The answer that stands as soon as one possible world gives it.
    pub(super) fn decisive_answer<A: Answer>(self) -> A {
        match self {
            Self::FailClosed => A::NO,
            Self::Optimistic => A::YES,
        }
    }
}
