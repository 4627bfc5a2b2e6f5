//! Copy-on-write collections. A clone shares everything, and a change copies only the few pages on
//! its path, so a revision costs by its own size and readers of older ones are never disturbed.
//!
//! They use triomphe's `Arc`, whose `make_mut` takes no atomic write, since it has no weak count.

mod ids;
mod pages;
mod sorted;
mod table;

pub(crate) use ids::Ids;
pub(crate) use pages::{Pages, Slab};
pub(crate) use sorted::SortedSet;
pub(crate) use table::Table;
