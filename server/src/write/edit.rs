//! What a write asks for, and what the engine makes of it.

use gacl_engine::{Cascade, Document, Key, Mutation, Policy, WriteOptions, Written};

use crate::base::Error;
use crate::read::history;
use crate::realm::{Realm, State};
use crate::store::Store;

pub(crate) enum Edit {
    /// Its faults are named from the mutation down, as in the RPC that takes only it.
    One(Mutation),
    Many(Vec<Mutation>),
    /// Made only if the record still has the `fingerprint` that its editor saw.
    IfUnchanged {
        key: Key,
        seen: String,
        mutations: Vec<Mutation>,
    },
    Apply(Document),
    Rollback(u64),
}

impl Edit {
    /// Whether it can only touch a few records.
    pub(super) fn is_small(&self) -> bool {
        const MOST_SMALL: usize = 200;
        let is_small = |mutation: &Mutation| match mutation {
            Mutation::Delete(delete) => {
                delete.cascade == Cascade::Refuse || matches!(delete.key, Key::Rule(_))
            }
            Mutation::Revoke(revoke) => !revoke.below,
            other => !matches!(other, Mutation::Rename(_)),
        };
        match self {
            Self::One(mutation) => is_small(mutation),
            Self::Many(mutations) | Self::IfUnchanged { mutations, .. } => {
                mutations.len() <= MOST_SMALL && mutations.iter().all(is_small)
            }
            Self::Apply(document) => document.records.len() <= MOST_SMALL && !document.prune,
            Self::Rollback(_) => false,
        }
    }
}

/// A short digest of a value's JSON.
pub(crate) fn fingerprint(value: &impl serde::Serialize) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, &serde_json::to_vec(value).unwrap_or_default());
    crate::admission::hex(&digest.as_ref()[..12])
}

pub(crate) fn changed_meanwhile(what: &impl std::fmt::Display) -> Error {
    Error::aborted(format!(
        "someone has changed {what} since it was shown here, so nothing was saved; reload to see it"
    ))
}

/// Makes the write on a copy of this state. Nothing is stored or published.
pub(super) fn evaluate(
    store: &dyn Store,
    realm: &Realm,
    state: &State,
    options: &WriteOptions,
    edit: Edit,
) -> Result<Written, Error> {
    let policy: &Policy = &state.policy;
    if let Some(expected) = options.expected_revision.filter(|expected| *expected != policy.revision()) {
        return Err(Error::aborted(format!(
            "the realm is at revision {}, not at the expected {expected}",
            policy.revision()
        )));
    }
    match edit {
        Edit::One(mutation) => {
            policy.write([mutation], options).map_err(without_position_in_batch).map_err(Error::from)
        }
        Edit::IfUnchanged { key, seen, .. } if fingerprint(&policy.get(&key)) != seen => {
            Err(changed_meanwhile(&key))
        }
        Edit::Many(mutations) | Edit::IfUnchanged { mutations, .. } => {
            policy.write(mutations, options).map_err(Error::from)
        }
        Edit::Apply(document) => policy.apply(document, options).map_err(Error::from),
        Edit::Rollback(_) if options.acting_as.is_some() => {
            Err(Error::permission_denied("a write that acts as a subject cannot roll back"))
        }
        Edit::Rollback(revision) => history::rewind(store, realm, state, revision),
    }
}

fn without_position_in_batch(error: gacl_engine::Error) -> gacl_engine::Error {
    let mut faults = error.faults().to_vec();
    for fault in faults.iter_mut().filter(|fault| fault.field.starts_with("mutations[")) {
        fault.field = fault.field.splitn(3, '.').nth(2).unwrap_or_default().to_owned();
    }
    gacl_engine::Error::from_faults(error.kind(), faults)
}
