//! A write that the engine has accepted, made into a journal entry.

use std::sync::Arc;

use gacl_engine::{Timestamp, Written};

use crate::base::Error;
use crate::base::random::random_number;
use crate::realm::State;
use crate::store::{Entry, Header, Store, encode_changes};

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
    pub(super) state: Arc<State>,
    pub(super) entry: Entry,
}

impl Prepared {
    /// `None` if the write changed nothing. This blocks.
    pub(crate) fn new(
        parent: &State,
        written: &Written,
        stamp: Stamp,
        store: &dyn Store,
    ) -> Result<Option<Self>, Error> {
        if written.change_count() == 0 {
            return Ok(None);
        }
        let Stamp { caller, acting_as, message, request_id, request_digest } = stamp;
        let policy = written.policy().clone();
        let tag = random_number().map_err(Error::internal)?;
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
        Ok(Some(Self { entry: entry.packed(store)?, state: Arc::new(State { policy, tag }) }))
    }
}
