//! Who is watching, for the console and the metrics.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use gacl_engine::Timestamp;

use crate::base::lock;

pub(crate) struct Watcher {
    pub(crate) realm: String,
    pub(crate) caller: String,
    pub(crate) peer: Arc<str>,
    pub(crate) since: Timestamp,
    pub(crate) last_sent: AtomicU64,
}

type List = Mutex<BTreeMap<u64, Arc<Watcher>>>;

#[derive(Default)]
pub(crate) struct Watchers {
    connected: Arc<List>,
    next_id: AtomicU64,
}

impl Watchers {
    pub(crate) fn connect(&self, watcher: Watcher) -> Connected {
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let watcher = Arc::new(watcher);
        lock(&self.connected).insert(id, watcher.clone());
        Connected { id, watcher, list: self.connected.clone() }
    }

    pub(crate) fn all(&self) -> Vec<Arc<Watcher>> {
        lock(&self.connected).values().cloned().collect()
    }
}

/// A watcher that is listed until this is dropped.
pub(crate) struct Connected {
    id: u64,
    watcher: Arc<Watcher>,
    list: Arc<List>,
}

impl std::ops::Deref for Connected {
    type Target = Watcher;

    fn deref(&self) -> &Watcher {
        &self.watcher
    }
}

impl Drop for Connected {
    fn drop(&mut self) {
        lock(&self.list).remove(&self.id);
    }
}
