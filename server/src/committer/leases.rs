//! Leases, by which servers on one database keep out of each other's way.
//!
//! A server that prepares a large write puts a lease into its realm's head, and renews it with a new random
//! number every second. The others hold back their writes to that realm while the number keeps changing. They
//! go by their own clocks, and the lease of a server that has died lapses by itself.

use std::time::Duration;

use foldhash::HashMap;
use gacl_proto::clock::Moment;

use crate::base::random::random_number;
use crate::store::Catalog;

/// How often a lease is renewed. It lapses after three times that.
pub(crate) const LEASE_INTERVAL: Duration = Duration::from_secs(1);

/// Tells this server's leases from the others'. It is the upper half of each, and is never 0.
#[derive(Clone, Copy)]
pub(super) struct Holder(u64);

impl Holder {
    pub(super) fn new_lease(self) -> Result<u64, String> {
        Ok(self.0 << 32 | random_number()? >> 32)
    }
}

pub(super) struct Leases {
    pub(super) holder: Holder,
    /// By realm: another server's lease, and when this server first saw that number.
    of_others: HashMap<String, (u64, Moment)>,
}

impl Leases {
    pub(super) fn new() -> Result<Self, String> {
        Ok(Self { holder: Holder((random_number()? >> 32).max(1)), of_others: HashMap::default() })
    }

    pub(super) fn observe(&mut self, catalog: &Catalog, read_at: Moment) {
        let known = std::mem::take(&mut self.of_others);
        for head in catalog.realms().filter(|head| head.lease != 0 && head.lease >> 32 != self.holder.0) {
            let since = match known.get(&head.name) {
                Some((lease, since)) if *lease == head.lease => *since,
                _ => read_at,
            };
            self.of_others.insert(head.name.clone(), (head.lease, since));
        }
    }

    pub(super) fn is_held_by_another(&self, realm: &str) -> bool {
        self.of_others.get(realm).is_some_and(|(_, since)| since.elapsed() < 3 * LEASE_INTERVAL)
    }
}
