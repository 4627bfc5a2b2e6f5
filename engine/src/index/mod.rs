//! The policy as it lies in memory, laid out so that a check misses the cache as seldom as it can.
//!
//! Each namespace is a [`Side`] that gives its names small ids. A *place* is such an id: an entity,
//! a wildcard, or "no resource". Its [`Node`] holds, in a cache line or two, its name, what is above
//! it and, for a resource, its own rules. A *hub* is a group, a role, or anything else with members;
//! it keeps all its ancestors, so that they are fetched at once and not one by one. A *leaf* keeps
//! only its parents, so that moving a hub never visits its leaves.
//!
//! Ids differ between a server and its replicas, so no answer may depend on their order.

mod edit;
mod lineage;
mod node;
mod rule;
mod rules;
mod shelf;
mod side;

use std::ops::{Index, IndexMut};

pub(crate) use node::{Filing, Node, State};
pub(crate) use rule::StoredRule;
pub(crate) use rules::{Rules, shorter};
pub(crate) use shelf::{Shelf, Sorted};
pub(crate) use side::Side;
use triomphe::Arc;

use crate::{Error, Key, Kind};

pub(crate) type Id = u32;
pub(crate) type RuleId = u32;

/// An error, and the entities at fault.
pub(crate) type Unsound = (Vec<Key>, Error);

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
#[inline(always)]
fn position(kind: Kind) -> usize {
    (kind as usize).min(2)
}

impl Index<Kind> for Sides {
    type Output = Side;

    #[inline(always)]
    fn index(&self, kind: Kind) -> &Side {
        &self.0[position(kind)]
    }
}

impl IndexMut<Kind> for Sides {
    fn index_mut(&mut self, kind: Kind) -> &mut Side {
        Arc::make_mut(&mut self.0[position(kind)])
    }
}
