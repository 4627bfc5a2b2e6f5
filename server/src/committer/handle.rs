//! How the rest of the server reaches the committer's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use gacl_proto::clock::Moment;
use tokio::sync::oneshot;

use super::job::{Job, Queue, Task, Work, shutting_down};
use super::thread::Thread;
use super::{Context, Pending};
use crate::base::Error;
use crate::realm::{Realms, State};
use crate::store::{Store, StoreError};

#[derive(Clone)]
pub(crate) struct Committer {
    queue: Queue,
    realms: Arc<Realms>,
    pub(crate) store: Arc<dyn Store>,
}

impl Committer {
    /// Loads every realm, and starts the thread. This blocks.
    pub(crate) fn start(context: Context) -> Result<Self, StoreError> {
        let (queue, jobs) = Queue::new();
        let handle =
            Self { queue: queue.clone(), realms: context.realms.clone(), store: context.store.clone() };
        let thread = Thread::new(Arc::new(context), queue, jobs)?;
        let spawned = std::thread::Builder::new().name("gacl-committer".into()).spawn(move || thread.run());
        spawned.map_err(|error| StoreError::Unavailable(error.to_string()))?;
        Ok(handle)
    }

    /// Runs `work` on the committer's thread, and returns once what it staged is durable and published.
    ///
    /// Work on one realm shares its batch. Work on none has one to itself, and may change which realms there are.
    pub(crate) async fn submit<T: Send + 'static>(
        &self,
        realm: Option<&str>,
        work: impl FnOnce(&mut Pending<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (reply, replied) = oneshot::channel();
        let work: Work = Box::new(move |pending| {
            let staged = match pending {
                Err(refusal) => Err(refusal),
                Ok(_) if reply.is_closed() => Err(Error::cancelled("the caller is gone")),
                // Work stages its result last, so a bug in validation fails one write and not the server.
                Ok(pending) => catch_unwind(AssertUnwindSafe(|| work(pending)))
                    .unwrap_or_else(|_| Err(Error::internal("the write failed"))),
            };
            // Even a refusal may rest on an earlier task of the batch, so it holds only if the batch commits.
            Box::new(move |committed| drop(reply.send(committed.and(staged))))
        });
        self.queue.send(Job::Run(Task { realm: realm.map(str::to_owned), arrived: Moment::now(), work }))?;
        match replied.await {
            Ok(answer) => answer.map_err(Error::of_write),
            Err(_) => Err(Error::outcome_unknown("the server stopped before it confirmed the write")),
        }
    }

    /// For a write that has waited for its realm's write lock since then.
    pub(crate) fn require_no_stall_since(&self, arrived: Moment) -> Result<(), Error> {
        self.queue.require_no_stall_since(arrived)
    }

    /// Every realm as of one instant that is not before the call. It works on a folder that takes no more writes.
    pub(crate) async fn all_realms(&self) -> Result<Vec<(String, Arc<State>)>, Error> {
        let realms = self.realms.clone();
        let read = move || {
            realms.all().iter().map(|(name, realm)| (name.clone(), realm.state.load_full())).collect()
        };
        if self.store.is_shared() {
            return self.submit(None, move |_| Ok(read())).await;
        }
        let (reply, replied) = oneshot::channel();
        self.queue.send(Job::Between(Box::new(move || drop(reply.send(read())))))?;
        replied.await.map_err(|_| shutting_down())
    }

    /// Asks for a look at a shared store now, without waiting for the next poll.
    pub(crate) fn sync_soon(&self) {
        if self.store.is_shared() {
            self.queue.ask_for_sync();
        }
    }

    pub(crate) async fn sync_on(self, changed: Arc<tokio::sync::Notify>) {
        loop {
            changed.notified().await;
            self.sync_soon();
        }
    }

    /// Finishes the jobs that are waiting, if that is quick, and closes the store.
    pub(crate) async fn stop(&self, patience: Duration) {
        let (stopped, has_stopped) = oneshot::channel();
        let _ = self.queue.send(Job::Stop(Some(stopped)));
        let _ = tokio::time::timeout(patience, has_stopped).await;
        self.store.close();
    }

    /// Closes the store without waiting.
    pub(crate) fn abandon(&self) {
        self.store.close();
        let _ = self.queue.send(Job::Stop(None));
    }
}
