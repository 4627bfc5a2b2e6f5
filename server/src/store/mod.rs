//! Where realms are kept. Reads are answered from memory, so a store only has to bring a realm back whole.
//!
//! For each realm it holds three things:
//!
//! - A [`Head`] says at which revision the realm stands, and has the digest of its policy. The [`Catalog`] is all
//!   heads, under one checksum.
//! - A [`Checkpoint`] is the whole policy at some earlier revision.
//! - The journal has an [`Entry`] for each later revision, and for those still in the history. An entry holds its
//!   changes and their undo.
//!
//! Checkpoints and large entries lie in [`Pack`]s, which are written before the commit that refers to them.
//!
//! A [`Store`] only moves bytes, and the comments on that trait are its contract. `sled` and `postgres` implement
//! it, and `suite` tests both. `replay` makes a policy of those bytes, and returns none that differs from its
//! digest. A store of an older format is migrated when it is opened, so nothing else ever sees one.

mod catalog;
mod entry;
mod pack;
mod postgres;
pub(crate) mod replay;
mod sled;
#[cfg(test)]
mod suite;

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

pub(crate) use self::catalog::{Catalog, Checkpoint, Head};
pub(crate) use self::entry::{Entry, Header, decode_changes, encode_changes};
pub(crate) use self::pack::Pack;
pub(crate) use self::postgres::Postgres;
pub(crate) use self::sled::Sled;
use crate::base::Error;

/// Stamped into every store. A change to what is stored raises it, and comes with a migration.
const FORMAT_VERSION: i32 = 2;
/// Laid out as format 2, and holds a revision of feature level 3. A store gets this stamp with its first such revision, so
/// that older servers can share it until then, and afterwards say that they are too old and not that it is damaged.
const FORMAT_WITH_LEVEL_3: i32 = 3;

/// Called again and again while a shared store keeps the committer waiting. It may read the store.
pub(crate) type Meanwhile<'a> = &'a mut dyn FnMut();

/// Every method may block. Only the committer's thread calls `begin`.
pub(crate) trait Store: Send + Sync {
    /// Whether other servers write to it too.
    fn is_shared(&self) -> bool;

    /// Every head and the checksum, as of one instant that is not before the call, from where the writes go.
    fn catalog(&self) -> Result<Catalog, StoreError>;

    /// The headers of the journal's entries in this range, oldest first.
    fn headers(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Header>, StoreError>;

    /// The journal's entries in this range, as stored, oldest first. It may stop after any entry, and
    /// leaves out trimmed ones, so callers check that each follows from the one before.
    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError>;

    /// Holds up no commit. The pack is durable by the time that a later commit is.
    fn write_pack(&self, id: u64, chunks: &mut dyn Iterator<Item = Vec<u8>>) -> Result<(), StoreError>;

    /// Gives the chunks that there are, in order.
    fn read_pack(
        &self,
        id: u64,
        on_chunk: &mut dyn FnMut(&[u8]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError>;

    fn drop_packs(&self, ids: &[u64]) -> Result<(), StoreError>;

    fn packs_older_than(&self, age: Duration) -> Result<Vec<u64>, StoreError>;

    /// Shuts out every other committer until the transaction ends. A shared store also returns its
    /// catalog at that point.
    fn begin(
        &self,
        meanwhile: Meanwhile<'_>,
    ) -> Result<(Box<dyn Transaction + '_>, Option<Catalog>), StoreError>;

    /// Releases files and connections. Later calls fail.
    fn close(&self);
}

/// Dropping it writes nothing.
pub(crate) trait Transaction {
    /// Writes all of the batch or none of it, and returns only once it is durable.
    fn commit(self: Box<Self>, batch: &Batch, meanwhile: Meanwhile<'_>) -> Result<(), StoreError>;
}

#[derive(Default)]
pub(crate) struct Batch {
    /// Heads to erase, with their journals, before any is written.
    pub(crate) erased: Vec<u64>,
    pub(crate) written: Vec<RealmWrite>,
    /// The catalog's, once the batch is written.
    pub(crate) checksum: u64,
    /// The packs that it is the first to refer to. It fails unless they are there.
    pub(crate) new_packs: Vec<Pack>,
}

impl Batch {
    /// The lowest format of a store that holds it.
    fn format(&self) -> i32 {
        let mut entries = self.written.iter().flat_map(|write| &write.entries);
        if entries.any(|entry| entry.header.feature_level >= 3) {
            FORMAT_WITH_LEVEL_3
        } else {
            FORMAT_VERSION
        }
    }
}

#[derive(Default)]
pub(crate) struct RealmWrite {
    pub(crate) head: Head,
    pub(crate) entries: Vec<Entry>,
    /// Earlier entries to delete.
    pub(crate) trimmed: Range<u64>,
}

impl From<Head> for RealmWrite {
    fn from(head: Head) -> Self {
        Self { head, ..Self::default() }
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum StoreError {
    /// Nothing was written.
    #[error("{0}")]
    Unavailable(String),
    /// The batch may or may not be there.
    #[error("{0}")]
    OutcomeUnknown(String),
    /// What is stored is of a format that this server cannot use.
    #[error("{0}")]
    WrongFormat(String),
    #[error("the stored data is damaged: {0}")]
    Damaged(String),
}

impl StoreError {
    pub(crate) fn damaged(cause: impl std::fmt::Display) -> Self {
        Self::Damaged(cause.to_string())
    }

    /// sled panics on some damage, and also when a system call fails, as on a full disk.
    pub(crate) fn of_panic(panic: tokio::task::JoinError) -> Self {
        let message = panic.try_into_panic().ok().and_then(|payload| payload.downcast::<String>().ok());
        match message.as_deref().and_then(|message| message.split_once("Os { ")) {
            Some((_, os_error)) => Self::Unavailable(format!(
                "a system call failed: {}",
                os_error.trim_end_matches([' ', '}', ')'])
            )),
            None => Self::damaged("sled cannot read its files"),
        }
    }

    pub(crate) fn cause(&self) -> &str {
        let (Self::Unavailable(cause)
        | Self::OutcomeUnknown(cause)
        | Self::WrongFormat(cause)
        | Self::Damaged(cause)) = self;
        cause
    }

    pub(crate) fn in_realm(self, realm: &str) -> Self {
        if let Self::Damaged(cause) = self {
            Self::Damaged(format!("in the realm {realm:?}, {cause}"))
        } else {
            self
        }
    }

    /// For a write that was not attempted. Another server, or a later try, may do better.
    pub(crate) fn refusal(&self) -> Error {
        match self {
            Self::Damaged(_) => Self::Unavailable(self.to_string()).into(),
            _ => self.clone().into(),
        }
    }

    fn require_format(found: i32) -> Result<i32, Self> {
        match found {
            1..=FORMAT_WITH_LEVEL_3 => Ok(found),
            ..1 => Err(Self::damaged(format_args!("there is no format version {found}"))),
            _ => Err(Self::WrongFormat(format!(
                "the data has format version {found}, and this gacl reads version {FORMAT_WITH_LEVEL_3}; upgrade gacl"
            ))),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Unavailable(cause) => Self::unavailable(format!("the store is unavailable: {cause}")),
            StoreError::OutcomeUnknown(cause) => Self::outcome_unknown(format!(
                "the store did not confirm the write, which may have been made: {cause}"
            )),
            StoreError::WrongFormat(_) | StoreError::Damaged(_) => Self::data_loss(error.to_string()),
        }
    }
}

/// A call to `Store::entries` stops once it has this much.
const ENTRIES_BYTES: u64 = 4 << 20;
