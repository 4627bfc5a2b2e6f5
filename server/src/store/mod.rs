//! Where realms are kept. A store moves bytes; it knows nothing of what a policy means.

mod entry;
mod postgres;
mod sled;
#[cfg(test)]
mod suite;

use std::ops::RangeInclusive;

use prost::bytes::Bytes;
use tonic::Status;

pub(crate) use self::entry::{Entry, Header, RecordWrite, decode_changes, encode_changes, record_writes};
pub(crate) use self::postgres::Postgres;
pub(crate) use self::sled::Sled;

/// Stamped into every store. A change to what is stored raises it, and comes with a migration.
const FORMAT_VERSION: i32 = 1;

/// Every method may block. Only the writer's thread calls `begin`.
pub(crate) trait Store: Send + Sync {
    /// Whether other servers write to it too.
    fn is_shared(&self) -> bool;

    /// Every realm's head, as of one instant that is not before the call.
    fn heads(&self) -> Result<Vec<Head>, StoreError>;

    /// One realm as of one instant, or `None` if it is gone. Each record is passed to `on_record`.
    fn load(
        &self,
        realm: u64,
        on_record: &mut dyn FnMut(Bytes) -> Result<(), StoreError>,
    ) -> Result<Option<Loaded>, StoreError>;

    /// The journal's entries in this range, oldest first. It may stop after any entry, and leaves out
    /// trimmed ones, so callers check that each follows from the one before.
    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError>;

    /// Shuts out every other writer until the transaction ends. A shared store also returns the heads at that point.
    fn begin(&self) -> Result<(Box<dyn Transaction + '_>, Vec<Head>), StoreError>;

    /// Releases files and connections. Later calls fail.
    fn close(&self);
}

/// Dropping it writes nothing.
pub(crate) trait Transaction {
    /// Writes all of the batch or none of it, and returns only once it is durable.
    fn commit(self: Box<Self>, batch: &Batch) -> Result<(), StoreError>;
}

/// Where a realm stands. Its id is random and outlives a rename; a realm that is made again has a new one.
#[derive(Clone, PartialEq, Eq, prost::Message)]
pub(crate) struct Head {
    #[prost(fixed64, tag = "1")]
    pub(crate) id: u64,
    #[prost(string, tag = "2")]
    pub(crate) name: String,
    #[prost(uint64, tag = "3")]
    pub(crate) revision: u64,
    #[prost(fixed64, tag = "4")]
    pub(crate) tag: u64,
}

pub(crate) struct Loaded {
    pub(crate) head: Head,
    /// Of the journal, oldest first.
    pub(crate) headers: Vec<Header>,
}

#[derive(Default)]
pub(crate) struct Batch {
    /// Realms to erase, before any is written.
    pub(crate) erased: Vec<u64>,
    pub(crate) written: Vec<RealmWrite>,
}

#[derive(Default)]
pub(crate) struct RealmWrite {
    pub(crate) head: Head,
    /// Each key at most once.
    pub(crate) records: Vec<RecordWrite>,
    pub(crate) entries: Vec<Entry>,
    /// Earlier entries to delete.
    pub(crate) trimmed: Option<RangeInclusive<u64>>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum StoreError {
    /// Nothing was written.
    #[error("{0}")]
    Unavailable(String),
    /// The batch may or may not be there.
    #[error("{0}")]
    OutcomeUnknown(String),
    /// What is stored cannot be read by this version.
    #[error("{0}")]
    Unreadable(String),
}

impl StoreError {
    pub(crate) fn damaged(cause: impl std::fmt::Display) -> Self {
        Self::Unreadable(format!("the stored data is damaged: {cause}"))
    }

    fn require_format(found: i32) -> Result<(), Self> {
        if found != FORMAT_VERSION {
            let message = format!(
                "the data has format version {found}, and this gacl reads version {FORMAT_VERSION}; upgrade gacl"
            );
            return Err(Self::Unreadable(message));
        }
        Ok(())
    }
}

impl From<StoreError> for Status {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(cause) => Self::unavailable(format!("the store is unavailable: {cause}")),
            StoreError::OutcomeUnknown(cause) => Self::unknown(format!(
                "the store did not confirm the write, which may have been made: {cause}"
            )),
            StoreError::Unreadable(cause) => Self::data_loss(cause),
        }
    }
}

/// A call to `Store::entries` stops once it has this much.
const ENTRIES_BYTES: u64 = 4 << 20;
