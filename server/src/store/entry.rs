//! What is stored: journal entries and records. Changes are kept as `gacl.v1.Change` messages, whose
//! encoding the API already promises to keep.

use gacl_engine::{Change, Key, Kind};
use gacl_proto::{FromProto, IntoProto, v1};
use prost::Message;
use prost::bytes::Bytes;

use super::StoreError;

/// One revision in the journal.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Entry {
    #[prost(message, required, tag = "1")]
    pub(crate) header: Header,
    /// Length-delimited changes, from the revision before to this one.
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
}

impl Header {
    pub(crate) fn position(&self) -> v1::Position {
        v1::Position { revision: self.revision, tag: self.tag }
    }

    pub(crate) fn parent(&self) -> v1::Position {
        v1::Position { revision: self.revision.saturating_sub(1), tag: self.parent_tag }
    }
}

/// A record's key, and the change that puts it, or `None` to delete it.
pub(crate) type RecordWrite = (Vec<u8>, Option<Bytes>);

fn encode(change: Change, into: &mut Vec<u8>) {
    // A vector grows as needed, which is the only way that this can fail.
    let _ = IntoProto::<v1::Change>::into_proto(change).encode_length_delimited(into);
}

pub(crate) fn encode_changes(changes: impl Iterator<Item = Change>) -> Bytes {
    let mut bytes = Vec::new();
    changes.for_each(|change| encode(change, &mut bytes));
    bytes.into()
}

/// As `encode_changes`, and each change as a write whose value is a slice of the same bytes.
pub(crate) fn record_writes(
    changes: impl Iterator<Item = Change>,
) -> (Bytes, impl Iterator<Item = RecordWrite>) {
    let (mut bytes, mut spans) = (Vec::new(), Vec::new());
    for change in changes {
        let (key, start, is_put) =
            (storage_key(&change.key()), bytes.len(), matches!(change, Change::Put(_)));
        encode(change, &mut bytes);
        spans.push((key, is_put.then_some(start..bytes.len())));
    }
    let bytes = Bytes::from(bytes);
    (bytes.clone(), spans.into_iter().map(move |(key, span)| (key, span.map(|span| bytes.slice(span)))))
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

/// A long name is cut and hashed, which keeps sled's index pages out of its unsynced blob files.
fn storage_key(key: &Key) -> Vec<u8> {
    const LONGEST_NAME: usize = 64;
    let kind = |kind: &Kind| IntoProto::<i32>::into_proto(*kind) as u8;
    let (prefix, name) = match key {
        Key::Section(of, name) => ([b's', kind(of)], name.as_bytes()),
        Key::Entity(of, name) => ([b'e', kind(of)], name.as_bytes()),
        Key::Rule(id) => ([b'r', 0], id.as_bytes()),
        Key::Settings => ([b'c', 0], &[][..]),
        // A new kind of record must not overwrite another before it has a prefix of its own.
        _ => return format!("?{key}").into_bytes(),
    };
    if name.len() <= LONGEST_NAME {
        return [&prefix, name].concat();
    }
    [&prefix, &name[..LONGEST_NAME], ring::digest::digest(&ring::digest::SHA256, name).as_ref()].concat()
}
