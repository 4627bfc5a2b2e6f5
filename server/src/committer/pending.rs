//! A batch in the making: what its jobs have done so far, seen by the next job and by nobody else.

use std::collections::BTreeMap;
use std::sync::Arc;

use gacl_client::clock::Moment;
use gacl_engine::{Timestamp, Written};
use gacl_proto::v1::Position;
use prost::bytes::Bytes;
use tonic::Status;

use super::Context;
use crate::realm::{Realm, State};
use crate::store::{
    Batch, Catalog, Checkpoint, Entry, Head, Header, Pack, RealmWrite, Store, StoreError, Transaction,
    encode_changes,
};

/// Entries leave the store in runs of about this many, so that most commits remove nothing.
const TRIMMED_AT_ONCE: std::ops::RangeInclusive<u64> = 64..=2048;

/// What the history keeps about a write besides its changes.
#[derive(Clone, Default)]
pub(crate) struct Stamp {
    pub(crate) caller: String,
    pub(crate) acting_as: String,
    pub(crate) message: String,
    pub(crate) request_id: String,
    pub(crate) request_digest: u64,
}

/// A revision that is ready to be committed, with its packs written.
pub(crate) struct Prepared {
    state: Arc<State>,
    entry: Entry,
}

impl Prepared {
    /// `None` if the write changed nothing. This blocks.
    pub(crate) fn new(
        parent: &State,
        written: &Written,
        stamp: Stamp,
        packs: Option<&dyn Store>,
    ) -> Result<Option<Self>, Status> {
        if written.change_count() == 0 {
            return Ok(None);
        }
        let Stamp { caller, acting_as, message, request_id, request_digest } = stamp;
        let (policy, tag) = (written.policy().clone(), random()?);
        let header = Header {
            revision: policy.revision(),
            tag,
            parent_tag: parent.tag,
            unix_millis: Timestamp::now().as_millisecond(),
            caller,
            acting_as,
            message,
            request_id,
            request_digest,
            change_count: written.change_count() as u64,
            feature_level: policy.feature_level(),
            digest: Some(policy.digest()),
            parent_digest: Some(parent.policy.digest()),
            ..Header::default()
        };
        let entry = Entry {
            header,
            changes: encode_changes(written.changes()),
            undo: encode_changes(written.undo()),
        };
        Ok(Some(Self { entry: entry.packed(packs)?, state: Arc::new(State { policy, tag }) }))
    }
}

pub(crate) struct Pending<'a> {
    pub(super) context: &'a Context,
    pub(super) catalog: &'a Catalog,
    holder: u32,
    pub(super) asked_at: Moment,
    pub(super) staged: BTreeMap<String, Staged>,
    /// Names to withdraw, and the ids of heads to erase from the store.
    pub(super) withdrawn: Vec<String>,
    pub(super) erased: Vec<u64>,
    pub(super) tombstone: Option<Head>,
    new_packs: Vec<Pack>,
    migrates: bool,
}

pub(super) struct Staged {
    /// As published, or new and waiting to be.
    realm: Arc<Realm>,
    is_new: bool,
    state: Arc<State>,
    head: Head,
    entries: Vec<Entry>,
}

/// Tags and ids must differ between servers and restarts, so they come from the operating system.
pub(super) fn random() -> Result<u64, Status> {
    crate::random::random_bytes().map(u64::from_le_bytes).map_err(Status::internal)
}

impl<'a> Pending<'a> {
    pub(super) fn new(context: &'a Context, catalog: &'a Catalog, holder: u32, asked_at: Moment) -> Self {
        let (staged, withdrawn, erased, new_packs) = Default::default();
        Self {
            context,
            catalog,
            holder,
            asked_at,
            staged,
            withdrawn,
            erased,
            tombstone: None,
            new_packs,
            migrates: false,
        }
    }

    pub(crate) fn store(&self) -> &'a dyn Store {
        &*self.context.store
    }

    /// The store, if it takes packs.
    pub(crate) fn pack_store(&self) -> Option<&'a dyn Store> {
        (!self.catalog.is_format_1()).then(|| self.store())
    }

    /// A realm, and its state after the jobs so far.
    pub(crate) fn realm(&self, name: &str) -> Result<(Arc<Realm>, Arc<State>), Status> {
        if let Some(staged) = self.staged.get(name) {
            return Ok((staged.realm.clone(), staged.state.clone()));
        }
        let realm = self.context.realms.get(name).ok_or_else(|| gacl_proto::realm_not_found(name))?;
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
    pub(crate) fn stage(&mut self, name: &str, Prepared { state, entry }: Prepared) -> Result<(), Status> {
        let (realm, current) = self.realm(name)?;
        if entry.header.parent() != current.position() {
            return Err(Status::unavailable(
                "the realm changed while this write was prepared, so it was not made; try again",
            ));
        }
        self.new_packs.extend(entry.header.packs().cloned());
        let staged = self.staged(&realm);
        staged.head.packs.extend(entry.header.packs().map(|pack| (pack.id, entry.header.revision)));
        (staged.head.weight, staged.head.hold) = (staged.head.weight + entry.header.weight(), 0);
        staged.entries.push(entry);
        staged.state = state;
        Ok(())
    }

    /// Asks the other servers to keep their writes from a realm for a while, or lets them go on.
    pub(crate) fn hold(&mut self, name: &str, is_held: bool) -> Result<(), Status> {
        if self.store().is_shared() && !self.catalog.is_format_1() {
            let (realm, hold) = (self.realm(name)?.0, u64::from(self.holder) << 32 | random()? >> 32);
            self.staged(&realm).head.hold = if is_held { hold } else { 0 };
        }
        Ok(())
    }

    /// It counts only for the very history that it was made of.
    pub(super) fn set_checkpoint(&mut self, realm: &Arc<Realm>, checkpoint: Checkpoint) {
        let is_same = self.realm(&realm.name).is_ok_and(|(current, _)| Arc::ptr_eq(&current, realm));
        if is_same
            && self.catalog.by_id(realm.id).is_some_and(|head| head.checkpoint.revision < checkpoint.revision)
        {
            self.new_packs.extend(checkpoint.pack.clone());
            self.staged(realm).head.checkpoint = checkpoint;
        }
    }

    pub(super) fn migrate(&mut self) {
        self.migrates = self.catalog.is_format_1();
    }

    /// Makes the batch durable, and then publishes it. `is_current` says whether every realm is as stored.
    pub(super) fn commit(
        mut self,
        transaction: Box<dyn Transaction + '_>,
        is_current: bool,
    ) -> Result<Option<Batch>, StoreError> {
        // The first release would misread a higher level, so it must stop first.
        self.migrates |=
            self.catalog.is_format_1() && self.staged.values().any(|it| it.state.policy.feature_level() > 1);
        if self.staged.is_empty() && self.erased.is_empty() && !self.migrates {
            return Ok(None);
        }
        let mut written: Vec<RealmWrite> = self.tombstone.take().map(RealmWrite::from).into_iter().collect();
        if self.migrates {
            if !is_current {
                return Err(StoreError::Unavailable(
                    "the database cannot be migrated while a realm is loading".to_owned(),
                ));
            }
            written.extend(self.stage_migration()?);
        }
        let (is_format_1, mut outcomes) = (self.catalog.is_format_1() && !self.migrates, Vec::new());
        for staged in std::mem::take(&mut self.staged).into_values() {
            let oldest_kept = staged.realm.journal().oldest_to_keep(&staged.entries, self.context.retention);
            written.push(staged.to_write(oldest_kept, is_format_1));
            outcomes.push((staged, oldest_kept));
        }
        let seal =
            (!is_format_1).then(|| self.catalog.seal_after(&self.erased, written.iter().map(|it| &it.head)));
        let batch =
            Batch { erased: self.erased, written, seal, new_packs: self.new_packs, migrates: self.migrates };
        let since = Moment::now();
        transaction.commit(&batch, &mut || self.context.confirm_unchanged())?;
        self.context.metrics.commit_time.observe(since.elapsed().as_secs_f64());
        if self.migrates {
            tracing::info!(
                "migrated the database to format 2; servers of the first release can no longer use it"
            );
        }
        self.withdrawn.iter().for_each(|name| self.context.realms.set(name, None));
        for (Staged { realm, is_new, state, entries, .. }, oldest_kept) in outcomes {
            self.context.metrics.count_writes(entries.len());
            realm.publish(state, entries, oldest_kept);
            if is_new {
                self.context.realms.set(&realm.name.clone(), Some(realm));
            }
        }
        Ok(Some(batch))
    }

    /// Gives every realm its first checkpoint. Returns the tombstones, which are written anew too.
    fn stage_migration(&mut self) -> Result<Vec<RealmWrite>, StoreError> {
        let (catalog, erased) = (self.catalog, self.erased.clone());
        let kept = catalog.all().filter(|head| !erased.contains(&head.id));
        let (tombstones, realms): (Vec<&Head>, Vec<&Head>) = kept.partition(|head| head.is_tombstone());
        for head in realms.into_iter().filter(|head| !self.withdrawn.contains(&head.name)).collect::<Vec<_>>()
        {
            self.context.realms.get(&head.name).iter().for_each(|realm| _ = self.staged(realm));
        }
        for Staged { realm, state, head, .. } in self.staged.values_mut() {
            head.checkpoint = Checkpoint::write(&*self.context.store, &state.policy, state.tag, head.weight)?;
            head.oldest = realm.journal().headers().front().map_or(0, |oldest| oldest.revision);
            self.new_packs.extend(head.checkpoint.pack.clone());
        }
        Ok(tombstones.into_iter().map(|head| head.clone().dated().into()).collect())
    }
}

impl Staged {
    fn new(realm: Arc<Realm>, head: Head, is_new: bool) -> Self {
        Self { state: realm.state.load_full(), realm, is_new, head, entries: Vec::new() }
    }

    fn to_write(&self, oldest_kept: u64, is_format_1: bool) -> RealmWrite {
        let Self { realm, state, entries, .. } = self;
        let Position { revision, tag } = state.position();
        let mut head = Head { id: realm.id, name: realm.name.clone(), revision, tag, ..self.head.clone() };
        let first_new = entries.first().map_or(u64::MAX, |entry| entry.header.revision);
        let mut records = Bytes::new();
        let trimmed = if is_format_1 {
            if self.is_new && self.head.id != realm.id {
                records = encode_changes(state.policy.records().map(gacl_engine::Change::Put));
            }
            realm
                .journal()
                .headers()
                .front()
                .map_or(0..0, |oldest| oldest.revision..oldest_kept.min(first_new))
        } else {
            head.digest = Some(state.policy.digest());
            let end = oldest_kept
                .min(first_new)
                .min(head.checkpoint.revision + 1)
                .min(head.oldest + TRIMMED_AT_ONCE.end());
            let is_due = end >= head.oldest + TRIMMED_AT_ONCE.start()
                || head.packs.values().any(|revision| *revision < end);
            let start = head.oldest;
            head.oldest = if is_due { end } else { start };
            head.packs.retain(|_, revision| *revision >= head.oldest);
            start..head.oldest
        };
        RealmWrite { head, entries: entries.clone(), trimmed, records }
    }
}
