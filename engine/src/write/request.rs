//! A write's options and its reply.

use serde::Serialize;

use crate::{Conflicts, Diff, Key, Name};

/// How a write is made.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteOptions {
    /// Refuse the write unless the realm is at this revision.
    pub expected_revision: Option<u64>,
    /// Declare the names that rules and memberships use, instead of refusing them.
    pub create_missing: bool,
    /// Write nothing, and reply with what would change.
    pub dry_run: bool,
    /// Kept in the history.
    pub message: String,
    /// Makes a retry safe: a write whose id is in the history is answered, not repeated.
    pub request_id: String,
    /// Make the write as this subject, with no more than that subject's rights.
    pub acting_as: Option<Name>,
    /// Reply without searching for the conflicts that the write brings about.
    pub skip_conflicts: bool,
    /// The caller knows only feature level 1, so what it puts may lack a field that it never saw.
    #[doc(hidden)]
    pub is_from_level_1: bool,
    /// The caller knows at most feature level 2.
    #[doc(hidden)]
    pub is_from_level_2: bool,
    /// The caller may not read, so the reply to a delegated write names nothing that the write did not.
    #[doc(hidden)]
    pub hides_policy: bool,
}

setters!(WriteOptions {
    /// Refuses the write unless the realm is at this revision.
    some expected_revision(expected_revision: u64);
    /// Declares the names that rules and memberships use.
    set create_missing(create_missing: bool);
    /// Writes nothing, and replies with what would change.
    set dry_run(dry_run: bool);
    /// Sets the message kept in the history.
    into message(message: String);
    /// Sets the id that makes a retry safe.
    into request_id(request_id: String);
    /// Makes the write as a subject.
    some acting_as(acting_as: Name);
    /// Skips the search for conflicts.
    set skip_conflicts(skip_conflicts: bool);
});

/// The reply to a write.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WriteResult {
    /// The revision that holds the write. If nothing changed, or in a dry run, the current one.
    pub revision: u64,
    /// The number of records that changed.
    pub change_count: u64,
    /// The first 2,000 records that went.
    pub deleted: Vec<Key>,
    /// The number of records that went.
    pub deleted_count: u64,
    /// Such as that access remains after a revoke.
    pub warnings: Vec<String>,
    /// The conflicts that the write brought about, if they were searched for.
    pub conflicts: Option<Conflicts>,
    /// In a dry run: what would change.
    pub diff: Option<Diff>,
    /// Whether the request id was in the history. Only the revision and change count are then set.
    pub replayed: bool,
}
