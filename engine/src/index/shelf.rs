//! The rules of one resource place, packed so that those in use stay in the processor's cache.

use triomphe::Arc;

use super::{Filed, Id};
use crate::collections::SortedSet;

const BUCKETS: usize = 32;

/// The most rules that a check scans. Past that, it seeks its subject places instead.
const MOST_SCANNED: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Shelf {
    /// A bit for each bucket of actions that may hold a rule.
    occupied: u32,
    stock: Stock,
}

#[derive(Clone, Default)]
enum Stock {
    #[default]
    Empty,
    One(Filed),
    Few(Arc<Buckets>),
    Many(Arc<SortedSet<Filed>>),
}

#[derive(Clone)]
struct Buckets {
    filed: Vec<Filed>,
    starts: [u16; BUCKETS + 1],
}

/// The rules for an action, among some for others.
pub(crate) enum Candidates<'a> {
    Few(&'a [Filed]),
    Many(&'a SortedSet<Filed>),
}

#[inline]
fn bucket(action: Id) -> usize {
    action as usize % BUCKETS
}

impl Shelf {
    #[inline]
    pub(crate) fn candidates(&self, action: Id) -> Option<Candidates<'_>> {
        if self.occupied >> bucket(action) & 1 == 0 {
            return None;
        }
        match &self.stock {
            Stock::Empty => None,
            Stock::One(one) => Some(Candidates::Few(std::slice::from_ref(one))),
            Stock::Few(few) => Some(Candidates::Few(few.beside(action))),
            Stock::Many(many) => Some(Candidates::Many(many)),
        }
    }

    pub(super) fn insert(&mut self, filed: Filed) {
        self.occupied |= 1 << bucket(filed.action);
        match &mut self.stock {
            Stock::Empty => self.stock = Stock::One(filed),
            Stock::One(first) => {
                let mut few = Buckets { filed: Vec::with_capacity(2), starts: [0; BUCKETS + 1] };
                few.insert(*first);
                few.insert(filed);
                self.stock = Stock::Few(Arc::new(few));
            }
            Stock::Few(few) if few.beside(filed.action).len() < MOST_SCANNED => {
                Arc::make_mut(few).insert(filed)
            }
            Stock::Few(few) => {
                let mut many = SortedSet::default();
                few.filed.iter().chain([&filed]).for_each(|filed| many.insert(*filed));
                self.stock = Stock::Many(Arc::new(many));
            }
            Stock::Many(many) => Arc::make_mut(many).insert(filed),
        }
    }

    pub(super) fn remove(&mut self, filed: &Filed) {
        let is_empty = match &mut self.stock {
            Stock::Empty => true,
            Stock::One(one) => one == filed,
            Stock::Few(few) => {
                Arc::make_mut(few).remove(filed);
                self.occupied &= !(u32::from(few.beside(filed.action).is_empty()) << bucket(filed.action));
                few.filed.is_empty()
            }
            Stock::Many(many) => {
                Arc::make_mut(many).remove(filed);
                many.is_empty()
            }
        };
        if is_empty {
            *self = Self::default();
        }
    }
}

impl Buckets {
    /// The rules in an action's bucket.
    #[inline]
    fn beside(&self, action: Id) -> &[Filed] {
        &self.filed[self.starts[bucket(action)].into()..self.starts[bucket(action) + 1].into()]
    }

    fn insert(&mut self, filed: Filed) {
        let later = &mut self.starts[bucket(filed.action) + 1..];
        self.filed.insert(later[0].into(), filed);
        later.iter_mut().for_each(|start| *start += 1);
    }

    fn remove(&mut self, filed: &Filed) {
        if let Some(at) = self.beside(filed.action).iter().position(|other| other == filed) {
            self.filed.remove(usize::from(self.starts[bucket(filed.action)]) + at);
            self.starts[bucket(filed.action) + 1..].iter_mut().for_each(|start| *start -= 1);
        }
    }
}
