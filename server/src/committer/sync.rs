//! Keeping what is published level with what is stored, where other servers write too.
//!
//! The thread reads the catalog at each poll, and whenever it takes the store's write lock. A realm that is a few
//! small entries behind is brought up at once. Any other gets a thread of its own, and its writes wait for that.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use gacl_proto::clock::Moment;

use super::Context;
use super::job::{Job, Queue};
use super::leases::Leases;
use crate::store::{Catalog, Head, StoreError};

const RETRY: Duration = Duration::from_secs(1);

/// Why a realm as published is not the one that is stored.
enum Lag {
    Loading,
    Failed { error: StoreError, at: Moment },
}

/// What the committer's thread knows of the store.
pub(super) struct Syncer {
    context: Arc<Context>,
    queue: Queue,
    /// As last read or committed.
    pub(super) catalog: Catalog,
    pub(super) leases: Leases,
    lags: HashMap<String, Lag>,
}

impl Syncer {
    /// Loads and publishes every realm. This blocks.
    pub(super) fn start(context: Arc<Context>, queue: Queue) -> Result<Self, StoreError> {
        let asked_at = Moment::now();
        let catalog = context.load_all()?;
        let leases = Leases::new().map_err(StoreError::Unavailable)?;
        let mut syncer =
            Self { context, queue, catalog: Catalog::default(), leases, lags: HashMap::default() };
        syncer.take_in(catalog, asked_at)?;
        Ok(syncer)
    }

    pub(super) fn poll(&mut self) -> Result<(), StoreError> {
        self.queue.note_sync_taken();
        let asked_at = Moment::now();
        self.take_in(self.context.store.catalog()?, asked_at)
    }

    /// `asked_at` is from before the catalog was read, so whatever was acknowledged by then is in it.
    pub(super) fn take_in(&mut self, catalog: Catalog, asked_at: Moment) -> Result<(), StoreError> {
        catalog.verify()?;
        let context = self.context.clone();
        self.lags.retain(|name, lag| matches!(lag, Lag::Loading) || catalog.get(name).is_some());
        for name in context.realms.all().keys().filter(|name| catalog.get(name).is_none()) {
            context.realms.set(name, None);
        }
        for head in catalog.realms() {
            match self.lags.get(&head.name) {
                // Until it is done, only its loader may publish this realm.
                Some(Lag::Loading) => {}
                Some(Lag::Failed { at, .. }) if at.elapsed() <= RETRY => {}
                _ if context.bring_up_quickly(head, asked_at) => _ = self.lags.remove(&head.name),
                _ => self.load_apart(head.clone(), asked_at),
            }
        }
        // The list of realms is right even while some of them lag, as long as those are both stored and published.
        if self.lags.keys().all(|name| context.realms.get(name).is_some() && catalog.get(name).is_some()) {
            context.freshness.confirm(Some(asked_at));
        }
        self.leases.observe(&catalog, asked_at);
        self.catalog = catalog;
        Ok(())
    }

    fn load_apart(&mut self, head: Head, asked_at: Moment) {
        self.lags.insert(head.name.clone(), Lag::Loading);
        let context = self.context.clone();
        let queue = self.queue.clone();
        std::thread::spawn(move || {
            let loaded = catch_unwind(AssertUnwindSafe(|| context.bring_up(&head, asked_at)));
            let loaded = loaded.unwrap_or_else(|_| Err(StoreError::damaged("it cannot be loaded")));
            let _ = queue.send(Job::Loaded(head.name, loaded));
        });
    }

    pub(super) fn note_loaded(&mut self, realm: String, loaded: Result<(), StoreError>) {
        self.lags.remove(&realm);
        if let Err(error) = loaded {
            self.lags.insert(realm, Lag::Failed { error, at: Moment::now() });
        }
    }

    pub(super) fn is_level(&self) -> bool {
        self.lags.is_empty()
    }

    /// Here and below, `None` asks about every realm.
    fn lags_of<'a>(&'a self, realm: Option<&'a str>) -> impl Iterator<Item = &'a Lag> {
        self.lags.iter().filter(move |(name, _)| realm.is_none_or(|realm| realm == *name)).map(|(_, lag)| lag)
    }

    /// Whether a write has to wait, for a load or for another server's large write.
    pub(super) fn is_busy(&self, realm: Option<&str>) -> bool {
        realm.is_some_and(|realm| self.leases.is_held_by_another(realm))
            || self.lags_of(realm).any(|lag| matches!(lag, Lag::Loading))
    }

    /// Why the last load failed, if it did. A write is then refused.
    pub(super) fn failure(&self, realm: Option<&str>) -> Option<StoreError> {
        self.lags_of(realm).find_map(|lag| match lag {
            Lag::Failed { error, .. } => Some(error.clone()),
            Lag::Loading => None,
        })
    }
}
