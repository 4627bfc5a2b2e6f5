//! Between what is stored and a policy. Nothing comes back that does not match its digest.

use gacl_engine::{Change, Draft, Kind, Policy};
use gacl_proto::v1::Position;
use prost::bytes::Bytes;

use super::entry::{self, decode_changes, encode_changes};
use super::pack::{CHUNK_BYTES, Pack};
use super::{Checkpoint, Entry, Head, Store, StoreError};

/// The head's policy: its checkpoint, and the journal's entries since.
pub(crate) fn load(store: &dyn Store, head: &Head) -> Result<Policy, StoreError> {
    let mut draft = Policy::default().draft();
    replay(store, head, &mut draft, &mut None)?;
    draft.finish(head.revision).map_err(StoreError::damaged)
}

/// The newest revision that the checkpoint and the journal still prove, if any, with its tag.
pub(crate) fn salvage(store: &dyn Store, head: &Head) -> Option<(Policy, u64)> {
    let mut proven = None;
    let _ = replay(store, head, &mut Policy::default().draft(), &mut proven);
    let (Position { revision, tag }, digest) = proven?;
    let policy = load(store, &Head { revision, tag, digest: Some(digest), ..head.clone() }).ok()?;
    Some((policy, tag))
}

/// `proven` is set to each position that is reached whole, with its digest.
fn replay(
    store: &dyn Store,
    head: &Head,
    draft: &mut Draft,
    proven: &mut Option<(Position, u64)>,
) -> Result<(), StoreError> {
    let Checkpoint { revision, tag, digest, pack, .. } = &head.checkpoint;
    let mut position = Position { revision: *revision, tag: *tag };
    if let Some(pack) = pack {
        apply(draft, pack.read(store)?)?;
    }
    require_digest(draft.digest(), Some(*digest), position.revision)?;
    *proven = Some((position, *digest));
    let missing = |after: Position| {
        StoreError::damaged(format_args!("revision {} is missing from the journal", after.revision + 1))
    };
    while position.revision < head.revision {
        let entries = store.entries(head.id, position.revision + 1..=head.revision)?;
        if entries.is_empty() {
            return Err(missing(position));
        }
        for entry in entries {
            if entry.header.parent() != position {
                return Err(missing(position));
            }
            position = entry.header.position();
            apply_entry(store, draft, entry)?;
            *proven = Some((position, draft.digest()));
        }
    }
    if position != head.position() {
        return Err(StoreError::damaged(format_args!(
            "the journal leads to another revision {}",
            head.revision
        )));
    }
    let expected = head.digest.ok_or_else(|| StoreError::damaged("its head has no digest"))?;
    require_digest(draft.digest(), Some(expected), head.revision)
}

/// Returns the entry with its changes in place.
pub(crate) fn apply_entry(store: &dyn Store, draft: &mut Draft, entry: Entry) -> Result<Entry, StoreError> {
    let entry = entry.with_changes(store)?;
    apply(draft, entry.changes.clone())?;
    require_digest(draft.digest(), entry.header.digest, entry.header.revision).map(|()| entry)
}

pub(crate) fn require_digest(found: u64, expected: Option<u64>, revision: u64) -> Result<(), StoreError> {
    if expected.is_some_and(|expected| expected != found) {
        return Err(StoreError::damaged(format_args!("revision {revision} does not match its digest")));
    }
    Ok(())
}

/// Many changes are decoded on a second thread.
pub(super) fn apply(draft: &mut Draft, changes: Bytes) -> Result<(), StoreError> {
    let is_large = changes.len() > CHUNK_BYTES;
    let mut changes = decode_changes::<Change>(changes);
    let batches = std::iter::from_fn(move || {
        let batch: Result<Vec<Change>, _> = changes.by_ref().take(256).collect();
        Some(batch).filter(|batch| !batch.as_ref().is_ok_and(Vec::is_empty))
    });
    if !is_large {
        return apply_batches(draft, batches);
    }
    std::thread::scope(|scope| {
        let (decoded, queue) = std::sync::mpsc::sync_channel(16);
        scope.spawn(move || {
            for batch in batches {
                if decoded.send(batch).is_err() {
                    break;
                }
            }
        });
        apply_batches(draft, queue)
    })
}

fn apply_batches(
    draft: &mut Draft,
    batches: impl IntoIterator<Item = Result<Vec<Change>, StoreError>>,
) -> Result<(), StoreError> {
    for batch in batches {
        draft.apply_all(&batch?).map_err(StoreError::damaged)?;
    }
    Ok(())
}

pub(crate) fn record_count(policy: &Policy) -> u64 {
    [Kind::Subject, Kind::Action, Kind::Resource, Kind::Rule]
        .into_iter()
        .map(|kind| policy.count(kind) as u64)
        .sum()
}

impl Checkpoint {
    pub(crate) fn write(
        store: &dyn Store,
        policy: &Policy,
        tag: u64,
        head_weight: u64,
    ) -> Result<Self, StoreError> {
        let mut records = policy.records().map(Change::Put).peekable();
        let parts = std::iter::from_fn(|| {
            records.peek().is_some().then(|| encode_changes(records.by_ref().take(2000)))
        });
        let pack = (!policy.is_empty()).then(|| Pack::write(store, parts)).transpose()?;
        Ok(Self {
            revision: policy.revision(),
            tag,
            digest: policy.digest(),
            pack,
            records: record_count(policy),
            head_weight,
        })
    }
}

impl Head {
    /// Whether a load would take half as long again as one from a new checkpoint. What only adds
    /// records is as quick from the journal.
    pub(crate) fn needs_checkpoint(&self, policy: &Policy, slack: u64) -> bool {
        let checkpoint = &self.checkpoint;
        let records = record_count(policy);
        let replayed = self.weight.saturating_sub(checkpoint.head_weight);
        let size = entry::weight(records, checkpoint.pack.as_ref().map_or(0, |pack| pack.bytes));
        replayed.saturating_sub(records.saturating_sub(checkpoint.records)) > size / 2 + slack
    }
}
