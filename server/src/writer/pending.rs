//! A batch in the making: what its jobs have done so far, seen by the next job and by nobody else.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use gacl_engine::{Timestamp, Written};
use prost::Message;
use prost::bytes::Bytes;
use tonic::Status;

use super::Context;
use crate::realm::{Realm, State};
use crate::store::{
    Batch, Entry, Head, Header, RealmWrite, Store, StoreError, Transaction, encode_changes, record_writes,
};

/// What the history keeps about a write besides its changes.
#[derive(Default)]
pub(crate) struct Stamp {
    pub(crate) caller: String,
    pub(crate) acting_as: String,
    pub(crate) message: String,
    pub(crate) request_id: String,
    pub(crate) request_digest: u64,
}

pub(crate) struct Pending<'a> {
    pub(super) context: &'a Context,
    pub(super) staged: BTreeMap<String, Staged>,
    /// Names to withdraw, and the ids among them to erase from the store.
    pub(super) withdrawn: Vec<String>,
    pub(super) erased: Vec<u64>,
    pub(super) tombstone: Option<Head>,
}

pub(super) struct Staged {
    /// As published, or new and waiting to be.
    pub(super) realm: Arc<Realm>,
    pub(super) is_new: bool,
    pub(super) state: Arc<State>,
    pub(super) records: BTreeMap<Vec<u8>, Option<Bytes>>,
    pub(super) entries: Vec<Entry>,
}

impl Staged {
    pub(super) fn new(realm: Arc<Realm>, is_new: bool) -> Self {
        Self { state: realm.state.load_full(), realm, is_new, records: BTreeMap::new(), entries: Vec::new() }
    }
}

/// Tags and ids must differ between servers and restarts, so they come from the operating system.
pub(super) fn random() -> Result<u64, Status> {
    crate::auth::random_bytes().map(u64::from_le_bytes).map_err(Status::internal)
}

impl<'a> Pending<'a> {
    pub(super) fn new(context: &'a Context) -> Self {
        Self { context, staged: BTreeMap::new(), withdrawn: Vec::new(), erased: Vec::new(), tombstone: None }
    }

    pub(crate) fn store(&self) -> &dyn Store {
        &*self.context.store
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

    /// Makes a write the realm's next revision, if it changed anything.
    pub(crate) fn stage(
        &mut self,
        realm: &Arc<Realm>,
        written: &Written,
        stamp: Stamp,
    ) -> Result<(), Status> {
        if written.change_count() == 0 {
            return Ok(());
        }
        let (tag, (changes, records), undo) =
            (random()?, record_writes(written.changes()), encode_changes(written.undo()));
        let staged =
            self.staged.entry(realm.name.clone()).or_insert_with(|| Staged::new(realm.clone(), false));
        let Stamp { caller, acting_as, message, request_id, request_digest } = stamp;
        let header = Header {
            revision: written.policy().revision(),
            tag,
            parent_tag: staged.state.tag,
            unix_millis: Timestamp::now().as_millisecond(),
            caller,
            acting_as,
            message,
            request_id,
            request_digest,
            change_count: written.change_count() as u64,
            bytes: 0,
            feature_level: written.policy().feature_level(),
        };
        let mut entry = Entry { header, changes, undo };
        entry.header.bytes = entry.encoded_len() as u64;
        staged.entries.push(entry);
        staged.records.extend(records);
        staged.state = Arc::new(State { policy: written.policy().clone(), tag });
        Ok(())
    }

    /// Makes the batch durable, and then publishes it.
    pub(super) fn commit(self, transaction: Box<dyn Transaction + '_>) -> Result<(), StoreError> {
        if self.staged.is_empty() && self.erased.is_empty() {
            return Ok(());
        }
        let tombstone = self.tombstone.map(|head| RealmWrite { head, ..RealmWrite::default() });
        let mut batch = Batch { erased: self.erased, written: tombstone.into_iter().collect() };
        let mut outcomes = Vec::new();
        for (name, Staged { realm, is_new, state, records, mut entries }) in self.staged {
            let journal = realm.journal();
            let oldest_kept = journal.oldest_to_keep(&entries, self.context.retention);
            let trimmed = journal
                .headers()
                .front()
                .map(|oldest| oldest.revision..=oldest_kept - 1)
                .filter(|range| !range.is_empty());
            drop(journal);
            outcomes.push((realm.clone(), is_new, state.clone(), entries.clone(), oldest_kept));
            entries.retain(|entry| entry.header.revision >= oldest_kept);
            let head = Head { id: realm.id, name, revision: state.policy.revision(), tag: state.tag };
            batch.written.push(RealmWrite { head, records: records.into_iter().collect(), entries, trimmed });
        }
        let since = Instant::now();
        transaction.commit(&batch)?;
        self.context.tombstones.follow(&batch);
        self.context.metrics.commit_time.observe(since.elapsed());
        self.withdrawn.iter().for_each(|name| self.context.realms.set(name, None));
        for (realm, is_new, state, entries, oldest_kept) in outcomes {
            self.context.metrics.count_writes(entries.len());
            realm.publish(state, entries, oldest_kept);
            if is_new {
                self.context.realms.set(&realm.name.clone(), Some(realm));
            }
        }
        Ok(())
    }
}
