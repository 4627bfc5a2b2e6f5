//! The postings of a resource place that has more of them than fit in its node.

use std::cmp::Reverse;

use super::{Id, Posting, RuleId, StoredRule};
use crate::collections::SortedSet;

const BUCKETS: usize = 32;

/// The most rules that a check scans. Past that, it seeks its subject places instead.
const MOST_SCANNED: usize = 64;

#[derive(Clone)]
pub(crate) enum OverflowList {
    Few(Buckets),
    Many(SortedSet<Sorted>),
}

/// Postings, in buckets by the low bits of the ids of their rules' actions.
#[derive(Clone)]
pub(crate) struct Buckets {
    postings: Vec<Posting>,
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
    fn new(action: Id, Posting { subject, rule: id }: Posting, rule: &StoredRule) -> Self {
        let class = Class { is_guarded: rule.is_guarded(), is_broad: rule.is_broad(), denies: rule.denies() };
        Self { places: (action, subject), class, age: Reverse(rule.sequence), rule: id }
    }
}

impl Default for OverflowList {
    fn default() -> Self {
        Self::Few(Buckets { postings: Vec::new(), starts: [0; BUCKETS + 1] })
    }
}

impl OverflowList {
    pub(super) fn insert<'a>(&mut self, posting: Posting, rules: &impl Fn(RuleId) -> &'a StoredRule) {
        let rule = rules(posting.rule);
        match self {
            Self::Few(few)
                if rule.action_places().all(|action| few.bucket_of(action).len() < MOST_SCANNED) =>
            {
                for action in rule.action_places() {
                    few.insert(action, posting);
                }
            }
            Self::Few(few) => {
                let mut many = Self::Many(SortedSet::default());
                for posting in few.postings.iter().chain([&posting]) {
                    many.insert(*posting, rules);
                }
                *self = many;
            }
            Self::Many(many) => {
                for action in rule.action_places() {
                    many.insert(Sorted::new(action, posting, rule));
                }
            }
        }
    }

    pub(super) fn remove(&mut self, posting: Posting, rule: &StoredRule) {
        for action in rule.action_places() {
            match self {
                Self::Few(few) => few.remove(action, posting),
                Self::Many(many) => many.remove(&Sorted::new(action, posting, rule)),
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Few(few) => few.postings.is_empty(),
            Self::Many(many) => many.is_empty(),
        }
    }
}

#[inline(always)]
fn bucket(action: Id) -> usize {
    action as usize % BUCKETS
}

impl Buckets {
    /// The bucket with an action's postings. It may hold those of other actions too.
    #[inline(always)]
    pub(crate) fn bucket_of(&self, action: Id) -> &[Posting] {
        &self.postings[self.starts[bucket(action)].into()..self.starts[bucket(action) + 1].into()]
    }

    fn insert(&mut self, action: Id, posting: Posting) {
        if !self.bucket_of(action).contains(&posting) {
            let later = &mut self.starts[bucket(action) + 1..];
            self.postings.insert(later[0].into(), posting);
            for start in later.iter_mut() {
                *start += 1;
            }
        }
    }

    fn remove(&mut self, action: Id, posting: Posting) {
        if let Some(at) = self.bucket_of(action).iter().position(|other| *other == posting) {
            self.postings.remove(usize::from(self.starts[bucket(action)]) + at);
            for start in &mut self.starts[bucket(action) + 1..] {
                *start -= 1;
            }
        }
    }
}
