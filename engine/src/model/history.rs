//! What a server reports about its realms and their revisions.

use serde::Serialize;

use crate::Timestamp;

/// A realm on a server.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Realm {
    /// Its name.
    pub name: String,
    /// Its current revision.
    pub revision: u64,
    /// The oldest revision that can still be exported, compared or rolled back to.
    pub oldest_revision: u64,
    /// Its subjects and subject groups.
    pub subjects: u64,
    /// Its actions.
    pub actions: u64,
    /// Its resources and resource groups.
    pub resources: u64,
    /// Its rules.
    pub rules: u64,
}

/// One committed write.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Revision {
    /// Its number, one more than that of the revision before.
    pub revision: u64,
    /// When it was made, by the server's clock.
    pub time: Option<Timestamp>,
    /// The name of the token that made it; empty on an open server.
    pub caller: String,
    /// The subject that it was made as; empty if none.
    pub acting_as: String,
    /// The writer's message.
    pub message: String,
    /// The number of records that it changed.
    pub change_count: u64,
}
