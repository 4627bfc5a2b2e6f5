//! The policy as it lies in memory.
//!
//! Each namespace is a [`Side`] that gives its names small ids. A *place* is such an id: an entity,
//! a wildcard, or "no resource". Each group keeps its whole lineage, so a name's places are its one
//! or two groups' lineages, read without a walk. [`Rules`] files each rule on the shelves of its
//! resource places, by action, so a check looks at a few rules whatever the policy's size.
//!
//! Ids differ between a server and its replicas, so no answer may depend on their order.

mod filed;
mod lineage;
mod names;
mod rules;
mod shelf;
mod side;

use std::ops::{Index, IndexMut};
use std::sync::Arc;

use crate::Kind;

pub(crate) use filed::Filed;
pub(crate) use names::NameEntry;
pub(crate) use rules::{RuleId, Rules, StoredRule, shorter};
pub(crate) use shelf::Candidates;
pub(crate) use side::Side;

pub(crate) type Id = u32;

/// The place `*`, on every side.
pub(crate) const EVERYTHING: Id = 0;
/// The resource place that rules without resources hold.
pub(crate) const NO_RESOURCE: Id = 1;
/// An action place that every deny of a named action holds too, for `zend` checks of `*`.
pub(crate) const SOME_DENY: Id = 1;

/// Subjects, actions and resources, by `Kind`.
#[derive(Clone)]
pub(crate) struct Sides([Arc<Side>; 3]);

impl Default for Sides {
    fn default() -> Self {
        Self(Kind::SIDES.map(|kind| Side::new(kind).into()))
    }
}

/// Callers rule out `Kind::Rule` first; it reads as resources so that nothing can panic.
fn position(kind: Kind) -> usize {
    (kind as usize).min(2)
}

impl Index<Kind> for Sides {
    type Output = Side;

    #[inline]
    fn index(&self, kind: Kind) -> &Side {
        &self.0[position(kind)]
    }
}

impl IndexMut<Kind> for Sides {
    fn index_mut(&mut self, kind: Kind) -> &mut Side {
        Arc::make_mut(&mut self.0[position(kind)])
    }
}
