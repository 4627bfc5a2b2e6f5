//! The one thread that commits, and so puts all of this server's writes in order.
//!
//! The rest of the server gives it tasks through the [`Committer`] handle. The thread takes all that are waiting,
//! and runs each against the outcome of those before it, in a [`Pending`] batch. It commits the batch with one
//! sync, publishes it, and only then answers. So nothing is seen or acknowledged before it is durable.
//!
//! | File | Job |
//! |---|---|
//! | `handle`, `job` | How tasks reach the thread, and answers come back |
//! | `thread` | The loop, and which tasks go into a batch |
//! | `prepared`, `pending`, `realms` | What a task can stage, and the commit |
//! | `sync`, `load` | Following what other servers commit to a shared store |
//! | `leases` | Keeping off a realm for which another server prepares a large write |
//! | `upkeep` | Checkpoints, and removing unused packs |
//!
//! Whatever takes long for one realm is done on another thread, so that no realm waits for another.

mod handle;
mod job;
mod leases;
mod load;
mod pending;
mod prepared;
mod realms;
mod sync;
mod thread;
mod upkeep;

use std::sync::Arc;

pub(crate) use self::handle::Committer;
pub(crate) use self::leases::LEASE_INTERVAL;
pub(crate) use self::pending::Pending;
pub(crate) use self::prepared::{Prepared, Stamp};
pub(crate) use self::realms::Restored;
use crate::base::metrics::Metrics;
use crate::realm::{Freshness, Realms, Retention};
use crate::store::Store;

/// What the committer works on.
pub(crate) struct Context {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) realms: Arc<Realms>,
    /// When `realms` was last known to name every realm in the store.
    pub(crate) freshness: Arc<Freshness>,
    pub(crate) retention: Retention,
    pub(crate) metrics: Arc<Metrics>,
}
