//! Rules by (resource place, action place).

use std::cmp::Reverse;
use std::sync::Arc;

use super::{Id, RuleId};
use crate::collections::{SortedSet, Table};

/// A rule under one of its subject places, with all that a strategy needs of it.
///
/// Ordered so that rules of one subject and class lie together, newest first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Filed {
    pub(crate) subject: Id,
    class_and_rule: u32,
    pub(crate) sequence: u64,
}

impl Filed {
    const GUARDED: u32 = 1 << 31;
    const BROAD: u32 = 1 << 30;
    const DENIES: u32 = 1 << 29;

    pub(super) fn new(subject: Id, id: RuleId, rule: &super::StoredRule) -> Self {
        let is_broad = rule.subjects.len() > 1 || rule.resources.len() > 1;
        let flags =
            [(rule.is_guarded(), Self::GUARDED), (is_broad, Self::BROAD), (rule.denies, Self::DENIES)];
        let class_and_rule =
            flags.into_iter().filter(|(set, _)| *set).fold(id, |bits, (_, flag)| bits | flag);
        Self { subject, class_and_rule, sequence: rule.sequence }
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

    pub(crate) fn subject_and_class(&self) -> (Id, u32) {
        (self.subject, self.class_and_rule >> Self::DENIES.trailing_zeros())
    }
}

impl Ord for Filed {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        let key = |filed: &Self| (filed.subject_and_class(), Reverse(filed.sequence), filed.rule());
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for Filed {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// A check scans a few rules, and seeks its subject places among many.
#[derive(Clone, Default)]
pub(crate) enum Cell {
    #[default]
    Empty,
    One(Filed),
    Few(Arc<[Filed]>),
    Many(Arc<SortedSet<Filed>>),
}

impl Cell {
    const MOST_SCANNED: usize = 96;

    fn insert(&mut self, filed: Filed) {
        match self {
            Self::Empty => *self = Self::One(filed),
            Self::One(first) => *self = Self::Few([*first, filed].into()),
            Self::Few(few) if few.len() < Self::MOST_SCANNED => {
                *few = few.iter().copied().chain([filed]).collect()
            }
            Self::Few(few) => {
                let mut many = SortedSet::default();
                few.iter().chain([&filed]).for_each(|filed| many.insert(*filed));
                *self = Self::Many(Arc::new(many));
            }
            Self::Many(many) => Arc::make_mut(many).insert(filed),
        }
    }

    /// Returns whether any rule is left.
    fn remove(&mut self, filed: &Filed) -> bool {
        match self {
            Self::Empty | Self::One(_) => false,
            Self::Few(few) => {
                *few = few.iter().copied().filter(|other| other != filed).collect();
                !few.is_empty()
            }
            Self::Many(many) => {
                Arc::make_mut(many).remove(filed);
                !many.is_empty()
            }
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Cells(Table<u64, Cell>);

impl Cells {
    /// Never zero, which marks a free slot.
    #[inline]
    fn key(resource: Id, action: Id) -> u64 {
        (u64::from(resource) + 1) << 32 | u64::from(action)
    }

    #[inline]
    pub(crate) fn get(&self, resource: Id, action: Id) -> &Cell {
        self.0.find(Self::key(resource, action), |_| true).map_or(&Cell::Empty, |(_, cell)| cell)
    }

    pub(super) fn insert(&mut self, resource: Id, action: Id, filed: Filed) {
        let key = Self::key(resource, action);
        match self.0.find(key, |_| true) {
            Some((at, _)) => self.0.value_mut(at).insert(filed),
            None => self.0.insert(key, Cell::One(filed)),
        }
    }

    pub(super) fn remove(&mut self, resource: Id, action: Id, filed: &Filed) {
        if let Some((at, _)) = self.0.find(Self::key(resource, action), |_| true)
            && !self.0.value_mut(at).remove(filed)
        {
            self.0.remove_at(at);
        }
    }
}
