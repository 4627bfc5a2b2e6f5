//! The journal's entries. Changes are kept as `gacl.v1.Change` messages, whose
//! encoding the API already promises to keep.

use gacl_engine::Change;
use gacl_proto::{FromProto, IntoProto, v1};
use prost::Message;
use prost::bytes::Bytes;

use super::pack::{CHUNK_BYTES, Pack};
use super::{Store, StoreError};

/// One revision in the journal.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Entry {
    #[prost(message, required, tag = "1")]
    pub(crate) header: Header,
    /// Length-delimited changes, from the revision before to this one. As stored, they may be in a pack.
    #[prost(bytes = "bytes", tag = "2")]
    pub(crate) changes: Bytes,
    /// The same, back again.
    #[prost(bytes = "bytes", tag = "3")]
    pub(crate) undo: Bytes,
}

#[derive(Clone, PartialEq, Eq, prost::Message)]
pub(crate) struct Header {
    #[prost(uint64, tag = "1")]
    pub(crate) revision: u64,
    #[prost(fixed64, tag = "2")]
    pub(crate) tag: u64,
    /// The tag of the revision before, which chains the entries of one history.
    #[prost(fixed64, tag = "3")]
    pub(crate) parent_tag: u64,
    #[prost(int64, tag = "4")]
    pub(crate) unix_millis: i64,
    #[prost(string, tag = "5")]
    pub(crate) caller: String,
    #[prost(string, tag = "6")]
    pub(crate) acting_as: String,
    #[prost(string, tag = "7")]
    pub(crate) message: String,
    #[prost(string, tag = "8")]
    pub(crate) request_id: String,
    /// Of the request's content, to catch an id that is used for two different writes.
    #[prost(fixed64, tag = "9")]
    pub(crate) request_digest: u64,
    #[prost(uint64, tag = "10")]
    pub(crate) change_count: u64,
    /// The size of the whole entry, for retention.
    #[prost(uint64, tag = "11")]
    pub(crate) bytes: u64,
    /// Of the policy that it leads to; 0 means 1.
    #[prost(uint32, tag = "12")]
    pub(crate) feature_level: u32,
    /// Of that policy, and of the one before. Format 1 has neither these nor what follows.
    #[prost(fixed64, optional, tag = "13")]
    pub(crate) digest: Option<u64>,
    #[prost(fixed64, optional, tag = "14")]
    pub(crate) parent_digest: Option<u64>,
    #[prost(message, optional, boxed, tag = "15")]
    pub(crate) changes_pack: Option<Box<Pack>>,
    #[prost(message, optional, boxed, tag = "16")]
    pub(crate) undo_pack: Option<Box<Pack>>,
    /// Of the entry as stored, without this field.
    #[prost(fixed64, optional, tag = "17")]
    pub(crate) checksum: Option<u64>,
}

impl Header {
    pub(crate) fn position(&self) -> v1::Position {
        v1::Position { revision: self.revision, tag: self.tag }
    }

    pub(crate) fn parent(&self) -> v1::Position {
        v1::Position { revision: self.revision.saturating_sub(1), tag: self.parent_tag }
    }

    pub(crate) fn packs(&self) -> impl Iterator<Item = &Pack> {
        self.changes_pack.as_deref().into_iter().chain(self.undo_pack.as_deref())
    }

    pub(crate) fn weight(&self) -> u64 {
        2 + weight(self.change_count, self.bytes)
    }
}

/// What it costs to load some changes, in plain records.
pub(super) fn weight(changes: u64, bytes: u64) -> u64 {
    changes.max(bytes / 512)
}

impl Entry {
    /// Makes it ready for a commit. What is large goes into packs.
    pub(crate) fn packed(mut self, store: &dyn Store) -> Result<Self, StoreError> {
        self.header.bytes = self.encoded_len() as u64;
        let pack = |bytes: &Bytes| {
            let is_large = bytes.len() > CHUNK_BYTES / 4;
            is_large.then(|| Pack::write(store, [bytes.clone()].into_iter()).map(Box::new)).transpose()
        };
        self.header.changes_pack = pack(&self.changes)?;
        self.header.undo_pack = pack(&self.undo)?;
        self.header.checksum = Some(self.checksum());
        // Nothing reads the undo from memory.
        self.undo = self.stored_parts()[1].clone();
        Ok(self)
    }

    /// Its changes and its undo, less what is in packs.
    pub(super) fn stored_parts(&self) -> [Bytes; 2] {
        let parts = [(&self.changes, &self.header.changes_pack), (&self.undo, &self.header.undo_pack)];
        parts.map(|(bytes, pack)| if pack.is_some() { Bytes::new() } else { bytes.clone() })
    }

    pub(super) fn stored(&self) -> Self {
        let [changes, undo] = self.stored_parts();
        Self { header: self.header.clone(), changes, undo }
    }

    fn checksum(&self) -> u64 {
        let mut stored = self.stored();
        stored.header.checksum = None;
        xxhash_rust::xxh3::xxh3_64(&stored.encode_to_vec())
    }

    fn verify(&self) -> Result<(), StoreError> {
        if self.header.checksum.or(self.header.digest).is_some_and(|checksum| checksum != self.checksum()) {
            return Err(StoreError::damaged(format_args!(
                "revision {} is altered in the journal",
                self.header.revision
            )));
        }
        Ok(())
    }

    /// Verifies a stored entry, and fetches its changes.
    pub(crate) fn with_changes(mut self, store: &dyn Store) -> Result<Self, StoreError> {
        self.verify()?;
        if let Some(pack) = &self.header.changes_pack {
            self.changes = pack.read(store)?;
        }
        Ok(self)
    }

    /// The same for its undo.
    pub(crate) fn into_undo(self, store: &dyn Store) -> Result<Bytes, StoreError> {
        self.verify()?;
        self.header.undo_pack.map_or(Ok(self.undo), |pack| pack.read(store))
    }
}

fn encode(change: Change, into: &mut Vec<u8>) {
    // A vector grows as needed, which is the only way that this can fail.
    let _ = IntoProto::<v1::Change>::into_proto(change).encode_length_delimited(into);
}

pub(crate) fn encode_changes(changes: impl Iterator<Item = Change>) -> Bytes {
    let mut bytes = Vec::new();
    for change in changes {
        encode(change, &mut bytes);
    }
    bytes.into()
}

/// Yields changes as messages or as the engine's type.
pub(crate) fn decode_changes<T: Decoded>(mut bytes: Bytes) -> impl Iterator<Item = Result<T, StoreError>> {
    std::iter::from_fn(move || {
        let change = (!bytes.is_empty()).then(|| v1::Change::decode_length_delimited(&mut bytes))?;
        Some(change.inspect_err(|_| bytes.clear()).map_err(StoreError::damaged).and_then(T::from_message))
    })
}

pub(crate) trait Decoded: Sized {
    fn from_message(change: v1::Change) -> Result<Self, StoreError>;
}

impl Decoded for v1::Change {
    fn from_message(change: v1::Change) -> Result<Self, StoreError> {
        Ok(change)
    }
}

impl Decoded for Change {
    fn from_message(change: v1::Change) -> Result<Self, StoreError> {
        Self::from_proto(change).map_err(StoreError::damaged)
    }
}
