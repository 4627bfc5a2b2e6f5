//! How the rest of the server reaches the committer's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use gacl_client::clock::Moment;
use gacl_proto::Reason;
use tokio::sync::oneshot;
use tonic::{Code, Status};

use super::{Context, Job, Pending, Task, Thread, Work, stopped};
use crate::realm::State;
use crate::store::{Store, StoreError};

#[derive(Clone)]
pub(crate) struct Committer {
    jobs: mpsc::Sender<Job>,
    catch_up_is_queued: Arc<AtomicBool>,
    is_format_1: Arc<AtomicBool>,
    context: Arc<Context>,
    pub(crate) store: Arc<dyn Store>,
}

impl Committer {
    /// Loads every realm, and starts the thread. This blocks.
    pub(crate) fn start(context: Context) -> Result<Self, StoreError> {
        let ((jobs, queue), context) = (mpsc::channel(), Arc::new(context));
        let thread = Thread::new(context.clone(), jobs.clone())?;
        let (catch_up_is_queued, is_format_1) =
            (thread.catch_up_is_queued.clone(), thread.is_format_1.clone());
        let spawned =
            std::thread::Builder::new().name("gacl-committer".into()).spawn(move || thread.run(&queue));
        spawned.map_err(|error| StoreError::Unavailable(error.to_string()))?;
        Ok(Self { jobs, catch_up_is_queued, is_format_1, store: context.store.clone(), context })
    }

    /// The store, if it takes packs.
    pub(crate) fn pack_store(&self) -> Option<Arc<dyn Store>> {
        (!self.is_format_1.load(Ordering::Acquire)).then(|| self.store.clone())
    }

    /// Runs `work` on the committer's thread, and returns once what it staged is durable and published.
    ///
    /// Work on one realm shares its batch. Work on none has one to itself, and may change which realms there are.
    pub(crate) async fn submit<T: Send + 'static>(
        &self,
        realm: Option<&str>,
        work: impl FnOnce(&mut Pending<'_>) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, replied) = oneshot::channel();
        let work: Work = Box::new(move |pending| {
            let pending = pending.and_then(|pending| {
                if reply.is_closed() { Err(Status::cancelled("the caller is gone")) } else { Ok(pending) }
            });
            // Work stages its result last, so a bug in validation fails one write and not the server.
            let outcome = pending.and_then(|pending| {
                catch_unwind(AssertUnwindSafe(|| work(pending)))
                    .unwrap_or_else(|_| Err(Status::internal("the write failed")))
            });
            // Even a refusal may rest on an earlier job of the batch, so it holds only if that commits.
            Box::new(move |committed| drop(reply.send(committed.and(outcome))))
        });
        self.jobs
            .send(Job::Run(Task { realm: realm.map(str::to_owned), arrived: Moment::now(), work }))
            .map_err(|_| stopped())?;
        let outcome =
            replied.await.map_err(|_| Status::unknown("the server stopped before it confirmed the write"))?;
        outcome.map_err(|status| match status.code() {
            Code::Unavailable => Reason::NothingWritten.status(Code::Unavailable, status.message()),
            _ => status,
        })
    }

    /// For a write that has waited for its realm since then.
    pub(crate) fn require_no_stall_since(&self, arrived: Moment) -> Result<(), Status> {
        self.context
            .require_no_stall_since(arrived)
            .map_err(|error| Reason::NothingWritten.status(Code::Unavailable, error.refusal().message()))
    }

    /// Every realm as of one instant that is not before the call. It works on a folder that takes no more writes.
    pub(crate) async fn all_realms(&self) -> Result<Vec<(String, Arc<State>)>, Status> {
        let context = self.context.clone();
        let read = move || {
            context.realms.all().iter().map(|(name, realm)| (name.clone(), realm.state.load_full())).collect()
        };
        if self.store.is_shared() {
            return self.submit(None, move |_| Ok(read())).await;
        }
        let (reply, replied) = oneshot::channel();
        self.jobs.send(Job::Between(Box::new(move || drop(reply.send(read()))))).map_err(|_| stopped())?;
        replied.await.map_err(|_| stopped())
    }

    /// Asks for a look at a shared store now, without waiting for the next poll.
    pub(crate) fn catch_up_soon(&self) {
        if self.store.is_shared() && !self.catch_up_is_queued.swap(true, Ordering::AcqRel) {
            let _ = self.jobs.send(Job::CatchUp);
        }
    }

    pub(crate) async fn catch_up_on(self, changed: Arc<tokio::sync::Notify>) {
        loop {
            changed.notified().await;
            self.catch_up_soon();
        }
    }

    /// Finishes the jobs that are waiting, if that is quick, and closes the store.
    pub(crate) async fn stop(&self, patience: Duration) {
        let (stopped, has_stopped) = oneshot::channel();
        let _ = self.jobs.send(Job::Stop(Some(stopped)));
        let _ = tokio::time::timeout(patience, has_stopped).await;
        self.store.close();
    }

    /// Closes the store without waiting.
    pub(crate) fn abandon(&self) {
        self.store.close();
        let _ = self.jobs.send(Job::Stop(None));
    }
}
