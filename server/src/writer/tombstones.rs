//! The last revision of each deleted realm. A realm of the same name counts on from there, or a
//! lagging server would take the old realm for one that satisfies `at_least`.
//!
//! A tombstone is stored as a realm without records, under a name that no realm can have.

use std::sync::Mutex;

use crate::lock;
use crate::store::{Batch, Head};

const MARK: char = '/';

#[derive(Default)]
pub(crate) struct Tombstones(Mutex<Vec<Head>>);

impl Tombstones {
    pub(super) fn head(id: u64, realm: &str, revision: u64) -> Head {
        Head { id, name: format!("{MARK}{realm}"), revision, tag: 0 }
    }

    pub(super) fn of(&self, realm: &str) -> Option<Head> {
        lock(&self.0).iter().find(|head| head.name.strip_prefix(MARK) == Some(realm)).cloned()
    }

    /// Keeps the tombstones among all of a store's heads, and returns the rest.
    pub(super) fn take_from(&self, mut heads: Vec<Head>) -> Vec<Head> {
        *lock(&self.0) = heads.extract_if(.., |head| head.name.starts_with(MARK)).collect();
        heads
    }

    pub(super) fn follow(&self, committed: &Batch) {
        let mut heads = lock(&self.0);
        heads.retain(|head| !committed.erased.contains(&head.id));
        heads.extend(
            committed
                .written
                .iter()
                .map(|write| &write.head)
                .filter(|head| head.name.starts_with(MARK))
                .cloned(),
        );
    }
}
