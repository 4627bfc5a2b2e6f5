//! Where each realm stands. The catalog has a checksum of all heads, so that a lost or altered one is noticed.

use foldhash::{HashMap, HashSet};
use gacl_engine::Timestamp;
use gacl_proto::v1::Position;
use prost::Message;

use super::pack::Pack;
use super::{Batch, StoreError};

/// A realm's id is random and outlives a rename; a realm that is made again has a new one.
#[derive(Clone, PartialEq, Eq, Message)]
pub(crate) struct Head {
    #[prost(fixed64, tag = "1")]
    pub(crate) id: u64,
    #[prost(string, tag = "2")]
    pub(crate) name: String,
    #[prost(uint64, tag = "3")]
    pub(crate) revision: u64,
    #[prost(fixed64, tag = "4")]
    pub(crate) tag: u64,
    /// The digest of the whole policy. A tombstone has none, and format 1 had neither this nor what follows.
    #[prost(fixed64, optional, tag = "5")]
    pub(crate) digest: Option<u64>,
    #[prost(message, required, tag = "6")]
    pub(crate) checkpoint: Checkpoint,
    /// What it would cost to replay all its entries so far, which tells when a checkpoint is due.
    #[prost(uint64, tag = "7")]
    pub(crate) weight: u64,
    /// The first revision that the journal holds.
    #[prost(uint64, tag = "8")]
    pub(crate) oldest: u64,
    /// For each pack of the journal, its revision.
    #[prost(btree_map = "fixed64, uint64", tag = "9")]
    pub(crate) packs: std::collections::BTreeMap<u64, u64>,
    /// The lease of a server that prepares a large write, or 0.
    #[prost(fixed64, tag = "10")]
    pub(crate) lease: u64,
}

/// The whole policy at one revision. The journal keeps every entry after it.
#[derive(Clone, PartialEq, Eq, Message)]
pub(crate) struct Checkpoint {
    #[prost(uint64, tag = "1")]
    pub(crate) revision: u64,
    #[prost(fixed64, tag = "2")]
    pub(crate) tag: u64,
    #[prost(fixed64, tag = "3")]
    pub(crate) digest: u64,
    /// `None` if the policy was empty.
    #[prost(message, optional, tag = "4")]
    pub(crate) pack: Option<Pack>,
    #[prost(uint64, tag = "5")]
    pub(crate) records: u64,
    /// The head's weight at that revision.
    #[prost(uint64, tag = "6")]
    pub(crate) head_weight: u64,
}

/// A tombstone is a head under a name that no realm can have. It holds a deleted realm's last
/// revision, and as its tag the time. A realm of the same name counts on from there, or a lagging
/// server would take the old realm for one that satisfies `at_least`.
const TOMBSTONE: char = '/';
/// Far past any bound on staleness that is in use.
const TOMBSTONE_SECONDS: u64 = 7 * 24 * 3600;

impl Head {
    pub(crate) fn position(&self) -> Position {
        Position { revision: self.revision, tag: self.tag }
    }

    pub(crate) fn tombstone(id: u64, realm: &str, revision: u64) -> Self {
        let tag = Timestamp::now().as_second().unsigned_abs();
        Self { id, name: format!("{TOMBSTONE}{realm}"), revision, tag, ..Self::default() }
    }

    pub(crate) fn is_tombstone(&self) -> bool {
        self.name.starts_with(TOMBSTONE)
    }

    /// Format 1 kept no time, so a tombstone's starts now.
    pub(crate) fn dated(self) -> Self {
        Self::tombstone(self.id, &self.name[TOMBSTONE.len_utf8()..], self.revision)
    }

    pub(crate) fn pack_ids(&self) -> impl Iterator<Item = u64> + '_ {
        self.packs.keys().copied().chain(self.checkpoint.pack.iter().map(|pack| pack.id))
    }

    fn checksum(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.encode_to_vec())
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    heads: HashMap<u64, Head>,
    ids: HashMap<String, u64>,
    /// The sum of the heads' checksums, as stored.
    checksum: u64,
}

impl Catalog {
    pub(crate) fn new(heads: Vec<Head>, checksum: u64) -> Self {
        let ids = heads.iter().map(|head| (head.name.clone(), head.id)).collect();
        Self { heads: heads.into_iter().map(|head| (head.id, head)).collect(), ids, checksum }
    }

    pub(crate) fn verify(&self) -> Result<(), StoreError> {
        if self.checksum != checksum_of(self.heads.values()) {
            return Err(StoreError::damaged(
                "the list of realms does not match its checksum, so one is missing or altered",
            ));
        }
        Ok(())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Head> {
        self.heads.values()
    }

    pub(crate) fn realms(&self) -> impl Iterator<Item = &Head> {
        self.all().filter(|head| !head.is_tombstone())
    }

    pub(crate) fn by_id(&self, id: u64) -> Option<&Head> {
        self.heads.get(&id)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Head> {
        self.by_id(*self.ids.get(name)?)
    }

    pub(crate) fn tombstone_of(&self, realm: &str) -> Option<&Head> {
        self.get(&format!("{TOMBSTONE}{realm}"))
    }

    /// The ids of the tombstones that no lagging server can still need.
    pub(crate) fn expired_tombstones(&self, now: Timestamp) -> impl Iterator<Item = u64> + '_ {
        let is_old = move |head: &&Head| {
            head.tag != 0 && head.tag + TOMBSTONE_SECONDS < now.as_second().unsigned_abs()
        };
        self.all().filter(|head| head.is_tombstone()).filter(is_old).map(|head| head.id)
    }

    /// The checksum once some heads are erased and others written.
    pub(crate) fn checksum_after<'a>(
        &self,
        erased: &[u64],
        written: impl Iterator<Item = &'a Head> + Clone,
    ) -> u64 {
        let gone =
            erased.iter().copied().chain(written.clone().map(|head| head.id)).filter_map(|id| self.by_id(id));
        let kept = self.checksum.wrapping_sub(checksum_of(gone));
        kept.wrapping_add(checksum_of(written))
    }

    /// Takes in a batch that is committed, and returns the packs that nothing refers to any more.
    pub(crate) fn apply(&mut self, Batch { erased, written, checksum, .. }: Batch) -> Vec<u64> {
        let kept: HashSet<u64> = written.iter().flat_map(|write| write.head.pack_ids()).collect();
        let mut unused = Vec::new();
        for id in erased.into_iter().chain(written.iter().map(|write| write.head.id)) {
            if let Some(old) = self.heads.remove(&id) {
                self.ids.remove(&old.name);
                unused.extend(old.pack_ids().filter(|pack| !kept.contains(pack)));
            }
        }
        for write in written {
            self.ids.insert(write.head.name.clone(), write.head.id);
            self.heads.insert(write.head.id, write.head);
        }
        self.checksum = checksum;
        unused
    }
}

pub(super) fn checksum_of<'a>(heads: impl Iterator<Item = &'a Head>) -> u64 {
    heads.map(Head::checksum).fold(0, u64::wrapping_add)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tombstone_expires_after_a_week_and_a_realm_never() {
        let realm = Head { id: 2, name: "old".into(), tag: 1, ..Head::default() };
        let catalog = Catalog::new(vec![Head::tombstone(1, "gone", 5), realm], 0);
        let after = |hours: i64| Timestamp::from_second(Timestamp::now().as_second() + hours * 3600).unwrap();
        let expired = [167, 169].map(|hours| catalog.expired_tombstones(after(hours)).collect::<Vec<_>>());
        assert_eq!(expired, [vec![], vec![1]]);
    }
}
