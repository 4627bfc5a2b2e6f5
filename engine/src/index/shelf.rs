//! The rules of a resource place that has more of them than fit in its node.

use std::cmp::Reverse;

use super::{Filing, Id, RuleId, StoredRule};
use crate::collections::SortedSet;

const BUCKETS: usize = 32;

/// The most rules that a check scans. Past that, it seeks its subject places instead.
const MOST_SCANNED: usize = 64;

#[derive(Clone)]
pub(crate) enum Shelf {
    Few(Buckets),
    Many(SortedSet<Sorted>),
}

/// Filings by the low bits of their actions.
#[derive(Clone)]
pub(crate) struct Buckets {
    filings: Vec<Filing>,
    starts: [u16; BUCKETS + 1],
}

/// Rules of one action, subject and class say the same, and lie together, newest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sorted {
    /// The action place and the subject place.
    pub(crate) places: (Id, Id),
    pub(crate) class: Class,
    age: Reverse<u64>,
    pub(crate) rule: RuleId,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Class {
    pub(crate) is_guarded: bool,
    pub(crate) is_broad: bool,
    denies: bool,
}

impl Sorted {
    fn new(action: Id, [subject, id]: Filing, rule: &StoredRule) -> Self {
        let class = Class { is_guarded: rule.is_guarded(), is_broad: rule.is_broad(), denies: rule.denies() };
        Self { places: (action, subject), class, age: Reverse(rule.sequence), rule: id }
    }
}

impl Default for Shelf {
    fn default() -> Self {
        Self::Few(Buckets { filings: Vec::new(), starts: [0; BUCKETS + 1] })
    }
}

impl Shelf {
    pub(super) fn insert<'a>(&mut self, filing: Filing, rules: &impl Fn(RuleId) -> &'a StoredRule) {
        let rule = rules(filing[1]);
        match self {
            Self::Few(few) if rule.action_places().all(|action| few.beside(action).len() < MOST_SCANNED) => {
                rule.action_places().for_each(|action| few.insert(action, filing));
            }
            Self::Few(few) => {
                let mut many = Self::Many(SortedSet::default());
                few.filings.iter().chain([&filing]).for_each(|filing| many.insert(*filing, rules));
                *self = many;
            }
            Self::Many(many) => {
                rule.action_places().for_each(|action| many.insert(Sorted::new(action, filing, rule)));
            }
        }
    }

    pub(super) fn remove(&mut self, filing: Filing, rule: &StoredRule) {
        rule.action_places().for_each(|action| match self {
            Self::Few(few) => few.remove(action, filing),
            Self::Many(many) => many.remove(&Sorted::new(action, filing, rule)),
        });
    }

    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Few(few) => few.filings.is_empty(),
            Self::Many(many) => many.is_empty(),
        }
    }
}

#[inline(always)]
fn bucket(action: Id) -> usize {
    action as usize % BUCKETS
}

impl Buckets {
    /// The rules for an action, among some for others.
    #[inline(always)]
    pub(crate) fn beside(&self, action: Id) -> &[Filing] {
        &self.filings[self.starts[bucket(action)].into()..self.starts[bucket(action) + 1].into()]
    }

    fn insert(&mut self, action: Id, filing: Filing) {
        if !self.beside(action).contains(&filing) {
            let later = &mut self.starts[bucket(action) + 1..];
            self.filings.insert(later[0].into(), filing);
            later.iter_mut().for_each(|start| *start += 1);
        }
    }

    fn remove(&mut self, action: Id, filing: Filing) {
        if let Some(at) = self.beside(action).iter().position(|other| *other == filing) {
            self.filings.remove(usize::from(self.starts[bucket(action)]) + at);
            self.starts[bucket(action) + 1..].iter_mut().for_each(|start| *start -= 1);
        }
    }
}
