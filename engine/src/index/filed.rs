//! A rule as it lies on a shelf.

use std::cmp::Reverse;

use super::{Id, RuleId, StoredRule};

/// A rule under one of its action places and one of its subject places, with all that a strategy
/// needs of it.
///
/// Ordered so that rules of one action, subject and class lie together, newest first.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, packed(4))]
pub(crate) struct Filed {
    pub(crate) subject: Id,
    pub(crate) action: Id,
    class_and_rule: u32,
    pub(crate) sequence: u64,
}

impl Filed {
    const GUARDED: u32 = 1 << 31;
    const BROAD: u32 = 1 << 30;
    const DENIES: u32 = 1 << 29;

    pub(crate) fn new(subject: Id, action: Id, id: RuleId, rule: &StoredRule) -> Self {
        let is_broad = rule.subjects.len() > 1 || rule.resources.len() > 1;
        let flags =
            [(rule.is_guarded(), Self::GUARDED), (is_broad, Self::BROAD), (rule.denies, Self::DENIES)];
        let class_and_rule =
            flags.into_iter().filter(|(set, _)| *set).fold(id, |bits, (_, flag)| bits | flag);
        Self { subject, action, class_and_rule, sequence: rule.sequence }
    }

    #[inline]
    pub(crate) fn rule(&self) -> RuleId {
        self.class_and_rule & (Self::DENIES - 1)
    }

    #[inline]
    pub(crate) fn denies(&self) -> bool {
        self.class_and_rule & Self::DENIES != 0
    }

    /// Whether the rule lists several subjects or several resources.
    #[inline]
    pub(crate) fn is_broad(&self) -> bool {
        self.class_and_rule & Self::BROAD != 0
    }

    /// Whether the rule is disabled or has a `via`, an expiry or a condition.
    #[inline]
    pub(crate) fn is_guarded(&self) -> bool {
        self.class_and_rule & Self::GUARDED != 0
    }

    /// The action place and the subject place.
    pub(crate) fn places(&self) -> (Id, Id) {
        (self.action, self.subject)
    }

    /// Equal for rules that say the same at the same places.
    pub(crate) fn run(&self) -> ((Id, Id), u32) {
        (self.places(), self.class_and_rule >> Self::DENIES.trailing_zeros())
    }
}

impl Ord for Filed {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        let key = |filed: &Self| (filed.run(), Reverse(filed.sequence), filed.rule());
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for Filed {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}
