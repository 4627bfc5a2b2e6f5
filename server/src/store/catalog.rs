//! Where each realm stands, under a seal that no head can leave or change without breaking.

use foldhash::HashMap;
use gacl_engine::Timestamp;
use gacl_proto::v1::Position;
use prost::Message;

use super::StoreError;
use super::pack::Pack;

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
    /// Of the whole policy. Format 1 has neither this nor what follows.
    #[prost(fixed64, optional, tag = "5")]
    pub(crate) digest: Option<u64>,
    #[prost(message, required, tag = "6")]
    pub(crate) checkpoint: Checkpoint,
    /// The weights of all its entries so far.
    #[prost(uint64, tag = "7")]
    pub(crate) weight: u64,
    /// The first revision that the journal holds.
    #[prost(uint64, tag = "8")]
    pub(crate) oldest: u64,
    /// For each pack of the journal, its revision.
    #[prost(btree_map = "fixed64, uint64", tag = "9")]
    pub(crate) packs: std::collections::BTreeMap<u64, u64>,
    /// Not 0 while a server prepares a large write. It keeps changing for as long as that server lives.
    #[prost(fixed64, tag = "10")]
    pub(crate) hold: u64,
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
    /// The head's at that revision.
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

    fn seal(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.encode_to_vec())
    }
}

#[derive(Default)]
pub(crate) struct Catalog {
    heads: HashMap<u64, Head>,
    ids: HashMap<String, u64>,
    /// The sum of the heads' seals, as stored. `None` in format 1.
    pub(crate) seal: Option<u64>,
}

impl Catalog {
    pub(crate) fn new(heads: Vec<Head>, seal: Option<u64>) -> Self {
        let ids = heads.iter().map(|head| (head.name.clone(), head.id)).collect();
        Self { heads: heads.into_iter().map(|head| (head.id, head)).collect(), ids, seal }
    }

    pub(crate) fn verify(&self) -> Result<(), StoreError> {
        if self.seal.is_some_and(|seal| seal != seal_of(self.heads.values())) {
            return Err(StoreError::damaged(
                "the list of realms does not match its seal, so one is missing or altered",
            ));
        }
        Ok(())
    }

    pub(crate) fn is_format_1(&self) -> bool {
        self.seal.is_none()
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

    /// The seal once some heads are erased and others written.
    pub(crate) fn seal_after<'a>(
        &self,
        erased: &[u64],
        written: impl Iterator<Item = &'a Head> + Clone,
    ) -> u64 {
        let gone =
            erased.iter().copied().chain(written.clone().map(|head| head.id)).filter_map(|id| self.by_id(id));
        let kept = self.seal.unwrap_or_else(|| seal_of(self.all())).wrapping_sub(seal_of(gone));
        kept.wrapping_add(seal_of(written))
    }

    pub(crate) fn remove(&mut self, id: u64) -> Option<Head> {
        self.heads.remove(&id).inspect(|old| _ = self.ids.remove(&old.name))
    }

    pub(crate) fn insert(&mut self, head: Head) {
        self.ids.insert(head.name.clone(), head.id);
        self.heads.insert(head.id, head);
    }
}

pub(super) fn seal_of<'a>(heads: impl Iterator<Item = &'a Head>) -> u64 {
    heads.map(Head::seal).fold(0, u64::wrapping_add)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tombstone_expires_after_a_week_and_a_realm_never() {
        let realm = Head { id: 2, name: "old".into(), tag: 1, ..Head::default() };
        let catalog = Catalog::new(vec![Head::tombstone(1, "gone", 5), realm], None);
        let after = |hours: i64| Timestamp::from_second(Timestamp::now().as_second() + hours * 3600).unwrap();
        let expired = [167, 169].map(|hours| catalog.expired_tombstones(after(hours)).collect::<Vec<_>>());
        assert_eq!(expired, [vec![], vec![1]]);
    }
}
