//! Plain data: the records that a policy is made of, checks and their decisions.
//!
//! A [`Record`](record::Record) is the unit that is stored, streamed and hashed. These types hold names and not
//! ids, and are not validated until they are written. The bytes that `digest` hashes never change for a record
//! that an earlier release could hold.

pub(crate) mod agent;
pub(crate) mod attributes;
pub(crate) mod check;
mod digest;
pub(crate) mod entity;
pub(crate) mod history;
pub(crate) mod kind;
pub(crate) mod mutation;
pub(crate) mod name;
pub(crate) mod record;
pub(crate) mod rule;
pub(crate) mod section;
pub(crate) mod settings;
mod words;

use name::Name;

/// A weight is an upper bound on a record's encoded size; this covers tags, lengths and numbers.
const RECORD_OVERHEAD: usize = 96;

fn list_weight(list: &[Name]) -> usize {
    list.iter().map(|name| name.len() + 3).sum()
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
pub(crate) mod row_filter;
pub(crate) mod table;
