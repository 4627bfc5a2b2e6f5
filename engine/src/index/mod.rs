//! The policy as it lies in memory, laid out so that a check misses the cache as seldom as it can.
//!
//! Subjects, actions and resources each have a [`Side`], which gives its names small ids. A *place* is
//! anything that a rule can list, and so has such an id: an entity, a wildcard, or "no resource".
//!
//! ```text
//!  Side (resources)                                                     Rules
//!  ┌───────────┐      ┌─ Node, one or two cache lines ───────────────┐  ┌───────────────────────┐
//!  │ name → id │ ───> │ header │ postings │ places above │ "doc:plan"│  │ StoredRule, one line  │
//!  └───────────┘      └─────────────┬────────────┬───────────────────┘  │  effect, age, actions │
//!                                   │            └──> the nodes of      │  Details, if any:     │
//!     Posting { subject, rule } <───┤                 its folders       │   long lists, guards  │
//!                        │          └──> OverflowList, once the         └───────────────────────┘
//!                        │               postings outgrow the node                  ▲
//!                        └──────────────────────────────────────────────────────────┘
//! ```
//!
//! A rule is *posted* on each resource place that it lists, once for each of its subject places. So a
//! check walks up from the resource and reads only the rules whose subject place is one of its own. A
//! *wide* rule would need too many postings, and is found through its three lists instead.
//!
//! A *hub* is a group, a role, or anything else with members. Its node holds all its ancestors, so that
//! they are fetched at once and not one by one. A *leaf* holds only its parents, so that moving a hub
//! never visits its leaves.
//!
//! # Invariants
//!
//! - Once a side is settled, every id that is referred to is declared or a wildcard, there is no cycle,
//!   and each hub's ancestors are up to date. Part-way through a revision none of this need hold.
//! - Only a leaf has memberships that expire, so a hub's ancestors do not depend on the time.
//! - Ids differ between a server and its replicas, so no answer may depend on their order.

mod agents;
mod edit;
mod lineage;
mod node;
mod overflow;
mod rule;
mod rules;
mod side;

use std::ops::{Index, IndexMut};

pub(crate) use agents::StoredAgent;
pub(crate) use node::{Node, Posting, State};
pub(crate) use overflow::{OverflowList, Sorted};
pub(crate) use rule::{Guards, StoredRule};
pub(crate) use rules::{Rules, shorter};
pub(crate) use side::Side;
use triomphe::Arc;

use crate::{EntityKind, Error, Key};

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

/// Subjects, actions and resources, by `EntityKind`.
#[derive(Clone)]
pub(crate) struct Sides([Arc<Side>; 3]);

impl Default for Sides {
    fn default() -> Self {
        Self(EntityKind::ALL.map(|kind| Side::new(kind).into()))
    }
}

impl Index<EntityKind> for Sides {
    type Output = Side;

    #[inline(always)]
    fn index(&self, kind: EntityKind) -> &Side {
        &self.0[kind as usize]
    }
}

impl IndexMut<EntityKind> for Sides {
    fn index_mut(&mut self, kind: EntityKind) -> &mut Side {
        Arc::make_mut(&mut self.0[kind as usize])
    }
}
