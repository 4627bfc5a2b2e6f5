//! A batch in the making: what its tasks have staged so far, seen by the next task and by nobody else.

use std::collections::BTreeMap;
use std::sync::Arc;

use gacl_proto::clock::Moment;
use gacl_proto::v1::Position;

use super::leases::Holder;
use super::{Context, Prepared, Stamp};
use crate::base::Error;
use crate::realm::{Realm, State};
use crate::store::{
    Batch, Catalog, Checkpoint, Entry, Head, Header, Pack, RealmWrite, Store, StoreError, Transaction,
};

/// Entries leave the store in runs of about this many, so that most commits remove nothing.
const TRIMMED_AT_ONCE: std::ops::RangeInclusive<u64> = 64..=2048;

pub(crate) struct Pending<'a> {
    pub(super) context: &'a Context,
    pub(super) catalog: &'a Catalog,
    holder: Holder,
    /// A moment at which the published realms were level with the store.
    pub(super) asked_at: Moment,
    pub(super) staged: BTreeMap<String, Staged>,
    /// The names that no longer lead to a realm.
    pub(super) withdrawn: Vec<String>,
    /// The ids of the heads to erase from the store.
    pub(super) erased: Vec<u64>,
    pub(super) tombstone: Option<Head>,
    new_packs: Vec<Pack>,
}

pub(super) struct Staged {
    /// As published, or new and waiting to be.
    realm: Arc<Realm>,
    is_new: bool,
    state: Arc<State>,
    head: Head,
    entries: Vec<Entry>,
}

impl<'a> Pending<'a> {
    pub(super) fn new(context: &'a Context, catalog: &'a Catalog, holder: Holder, asked_at: Moment) -> Self {
        Self {
            context,
            catalog,
            holder,
            asked_at,
            staged: BTreeMap::new(),
            withdrawn: Vec::new(),
            erased: Vec::new(),
            tombstone: None,
            new_packs: Vec::new(),
        }
    }

    pub(crate) fn store(&self) -> &'a dyn Store {
        &*self.context.store
    }

    /// A realm, and its state after the tasks so far.
    pub(crate) fn realm(&self, name: &str) -> Result<(Arc<Realm>, Arc<State>), Error> {
        if let Some(staged) = self.staged.get(name) {
            return Ok((staged.realm.clone(), staged.state.clone()));
        }
        let realm = self.context.realms.get(name).ok_or_else(|| Error::realm_not_found(name))?;
        Ok((realm.clone(), realm.state.load_full()))
    }

    /// The earlier write with this caller and request id.
    pub(crate) fn find_request(&self, realm: &Realm, stamp: &Stamp) -> Option<Header> {
        if stamp.request_id.is_empty() {
            return None;
        }
        let mut staged = self
            .staged
            .get(&realm.name)
            .into_iter()
            .flat_map(|staged| &staged.entries)
            .map(|entry| &entry.header);
        let found =
            staged.find(|header| header.request_id == stamp.request_id && header.caller == stamp.caller);
        found.cloned().or_else(|| realm.journal().find_request(&stamp.caller, &stamp.request_id).cloned())
    }

    fn staged(&mut self, realm: &Arc<Realm>) -> &mut Staged {
        let head = || self.catalog.by_id(realm.id).cloned().unwrap_or_default();
        self.staged.entry(realm.name.clone()).or_insert_with(|| Staged::new(realm.clone(), head(), false))
    }

    /// A realm that is not published yet.
    pub(super) fn stage_realm(&mut self, realm: Arc<Realm>, head: Head) {
        let pack = head.checkpoint.pack.iter().filter(|_| self.catalog.by_id(realm.id).is_none());
        self.new_packs.extend(pack.cloned());
        self.staged.insert(realm.name.clone(), Staged::new(realm, head, true));
    }

    /// Makes a write the realm's next revision, unless the realm has moved on since it was prepared.
    pub(crate) fn stage(&mut self, name: &str, Prepared { state, entry }: Prepared) -> Result<(), Error> {
        let (realm, current) = self.realm(name)?;
        if entry.header.parent() != current.position() {
            return Err(Error::unavailable(
                "the realm changed while this write was prepared, so it was not made; try again",
            ));
        }
        self.new_packs.extend(entry.header.packs().cloned());
        let staged = self.staged(&realm);
        staged.head.packs.extend(entry.header.packs().map(|pack| (pack.id, entry.header.revision)));
        staged.head.weight += entry.header.weight();
        staged.head.lease = 0;
        staged.entries.push(entry);
        staged.state = state;
        Ok(())
    }

    /// Takes or renews this server's lease on a realm, or gives it up.
    pub(crate) fn set_lease(&mut self, name: &str, is_held: bool) -> Result<(), Error> {
        if self.store().is_shared() {
            let (realm, _) = self.realm(name)?;
            self.staged(&realm).head.lease =
                if is_held { self.holder.new_lease().map_err(Error::internal)? } else { 0 };
        }
        Ok(())
    }

    /// Does nothing if the realm has been replaced since the checkpoint was made, or has a newer one.
    pub(super) fn set_checkpoint(&mut self, realm: &Arc<Realm>, checkpoint: Checkpoint) {
        let is_same = self.realm(&realm.name).is_ok_and(|(current, _)| Arc::ptr_eq(&current, realm));
        if is_same
            && self.catalog.by_id(realm.id).is_some_and(|head| head.checkpoint.revision < checkpoint.revision)
        {
            self.new_packs.extend(checkpoint.pack.clone());
            self.staged(realm).head.checkpoint = checkpoint;
        }
    }

    /// Makes the batch durable, and then publishes it. `None` if there was nothing to write.
    pub(super) fn commit(self, transaction: Box<dyn Transaction + '_>) -> Result<Option<Batch>, StoreError> {
        let Self { context, catalog, staged, withdrawn, erased, tombstone, new_packs, .. } = self;
        if staged.is_empty() && erased.is_empty() {
            return Ok(None);
        }
        let mut written = Vec::from_iter(tombstone.map(RealmWrite::from));
        let mut to_publish = Vec::new();
        for staged in staged.into_values() {
            let oldest_kept = staged.realm.journal().oldest_to_keep(&staged.entries, context.retention);
            written.push(staged.to_write(oldest_kept));
            to_publish.push((staged, oldest_kept));
        }
        let checksum = catalog.checksum_after(&erased, written.iter().map(|write| &write.head));
        let batch = Batch { erased, written, checksum, new_packs };

        let since = Moment::now();
        transaction.commit(&batch, &mut || context.confirm_unchanged())?;
        context.metrics.commit_time.observe(since.elapsed().as_secs_f64());

        for name in &withdrawn {
            context.realms.set(name, None);
        }
        for (Staged { realm, is_new, state, entries, .. }, oldest_kept) in to_publish {
            context.metrics.count_writes(entries.len());
            realm.publish(state, entries, oldest_kept);
            if is_new {
                context.realms.set(&realm.name.clone(), Some(realm));
            }
        }
        Ok(Some(batch))
    }
}

impl Staged {
    fn new(realm: Arc<Realm>, head: Head, is_new: bool) -> Self {
        Self { state: realm.state.load_full(), realm, is_new, head, entries: Vec::new() }
    }

    /// The realm's new head and entries, and the old entries that can go.
    fn to_write(&self, oldest_kept: u64) -> RealmWrite {
        let Self { realm, state, entries, .. } = self;
        let Position { revision, tag } = state.position();
        let digest = Some(state.policy.digest());
        let mut head =
            Head { id: realm.id, name: realm.name.clone(), revision, tag, digest, ..self.head.clone() };

        // An entry stays while it is in the history, and while a load needs it on top of the checkpoint.
        let first_new = entries.first().map_or(u64::MAX, |entry| entry.header.revision);
        let start = head.oldest;
        let end =
            oldest_kept.min(first_new).min(head.checkpoint.revision + 1).min(start + TRIMMED_AT_ONCE.end());
        let frees_a_pack = head.packs.values().any(|revision| *revision < end);
        if frees_a_pack || end >= start + TRIMMED_AT_ONCE.start() {
            head.oldest = end;
        }
        head.packs.retain(|_, revision| *revision >= head.oldest);
        RealmWrite { trimmed: start..head.oldest, head, entries: entries.clone() }
    }
}
