//! The one thread that changes what is published.
//!
//! It takes all the jobs that are waiting, runs each against the outcome of those before it,
//! commits them with one sync, publishes, and only then answers. With a shared store it also
//! follows the other servers.

mod catch_up;
mod pending;
mod realms;
mod tombstones;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use gacl_proto::Reason;
use tokio::sync::oneshot;
use tonic::{Code, Status};

pub(crate) use self::pending::{Pending, Stamp};
use self::tombstones::Tombstones;
use crate::metrics::Metrics;
use crate::realm::{Freshness, Realms, Retention, State};
use crate::store::{Store, StoreError, Transaction};

/// Behind NOTIFY, and what keeps a quiet server's freshness up to date.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
const MOST_JOBS_IN_A_BATCH: usize = 1024;

/// Answers a job's caller, given how the commit went.
type Reply = Box<dyn FnOnce(Result<(), Status>)>;
type Work = Box<dyn FnOnce(Result<&mut Pending<'_>, Status>) -> Reply + Send>;

/// Whether a job may share its batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Batching {
    Shared,
    /// For jobs that read the store, or change which realms there are.
    Alone,
}

pub(crate) type AllRealms = Vec<(String, Arc<State>)>;

enum Job {
    Run(Batching, Work),
    /// Runs between batches, and works even when the store takes no more writes.
    ReadAll(oneshot::Sender<Result<AllRealms, Status>>),
    CatchUp,
    Stop(oneshot::Sender<()>),
}

/// The handle to the writer's thread.
#[derive(Clone)]
pub(crate) struct Writer {
    jobs: mpsc::Sender<Job>,
    catch_up_is_queued: Arc<AtomicBool>,
    pub(crate) store: Arc<dyn Store>,
}

/// What the writer's thread works on.
pub(crate) struct Context {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) realms: Arc<Realms>,
    pub(crate) freshness: Arc<Freshness>,
    pub(crate) retention: Retention,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) tombstones: Tombstones,
}

fn stopped() -> Status {
    Reason::NothingWritten.status(Code::Unavailable, "the server is shutting down")
}

impl Writer {
    /// Loads every realm, and starts the thread. This blocks.
    pub(crate) fn start(context: Context) -> Result<Self, StoreError> {
        context.refresh()?;
        context.metrics.store_is_up.store(true, Ordering::Relaxed);
        let (jobs, queue) = mpsc::channel();
        let writer = Self { jobs, catch_up_is_queued: Arc::default(), store: context.store.clone() };
        let catch_up_is_queued = writer.catch_up_is_queued.clone();
        let thread = std::thread::Builder::new()
            .name("gacl-writer".into())
            .spawn(move || context.run(&queue, &catch_up_is_queued));
        thread.map(|_| writer).map_err(|error| StoreError::Unavailable(error.to_string()))
    }

    /// Runs `work` on the writer's thread, and returns once what it staged is durable and published.
    pub(crate) async fn submit<T: Send + 'static>(
        &self,
        batching: Batching,
        work: impl FnOnce(&mut Pending<'_>) -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, replied) = oneshot::channel();
        let job: Work = Box::new(move |pending| {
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
        self.jobs.send(Job::Run(batching, job)).map_err(|_| stopped())?;
        let outcome =
            replied.await.map_err(|_| Status::unknown("the server stopped before it confirmed the write"))?;
        outcome.map_err(|status| match status.code() {
            Code::Unavailable => Reason::NothingWritten.status(Code::Unavailable, status.message()),
            _ => status,
        })
    }

    /// Every realm as of one instant that is not before the call.
    pub(crate) async fn all_realms(&self) -> Result<AllRealms, Status> {
        let (reply, replied) = oneshot::channel();
        self.jobs.send(Job::ReadAll(reply)).map_err(|_| stopped())?;
        replied.await.map_err(|_| stopped())?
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
        let _ = self.jobs.send(Job::Stop(stopped));
        let _ = tokio::time::timeout(patience, has_stopped).await;
        self.store.close();
    }
}

impl Context {
    fn run(self, queue: &mpsc::Receiver<Job>, catch_up_is_queued: &AtomicBool) {
        let (mut held, mut was_reachable) = (None, true);
        loop {
            let job = match held.take().map_or_else(|| queue.recv_timeout(POLL_INTERVAL), Ok) {
                Err(RecvTimeoutError::Timeout) if self.store.is_shared() => Job::CatchUp,
                Err(RecvTimeoutError::Timeout) => continue,
                Err(RecvTimeoutError::Disconnected) => return,
                Ok(job) => job,
            };
            let outcome =
                match job {
                    Job::Stop(stopped) => {
                        queue.try_iter().for_each(refuse);
                        self.store.close();
                        return drop(stopped);
                    }
                    Job::ReadAll(reply) => {
                        let _ = reply.send(self.read_all().map_err(Status::from));
                        continue;
                    }
                    Job::CatchUp => {
                        catch_up_is_queued.store(false, Ordering::Release);
                        self.refresh()
                    }
                    Job::Run(batching, first) => {
                        // Later jobs are taken only once it is this server's turn, so that the wait fills the batch.
                        let more = std::iter::from_fn(|| {
                            loop {
                                match queue.try_recv().ok()? {
                                    Job::Run(Batching::Shared, work) => return Some(work),
                                    Job::CatchUp => catch_up_is_queued.store(false, Ordering::Release),
                                    other => return held.replace(other).and(None),
                                }
                            }
                        });
                        self.run_batch([first].into_iter().chain(
                            more.take(if batching == Batching::Shared { MOST_JOBS_IN_A_BATCH } else { 0 }),
                        ))
                    }
                };
            match (&outcome, std::mem::replace(&mut was_reachable, outcome.is_ok())) {
                (Err(error), true) => tracing::error!(
                    error = error.to_string(),
                    "the store failed; checks go on, and writes are refused"
                ),
                (Ok(()), false) => tracing::info!("the store is back"),
                _ => {}
            }
            self.metrics.store_is_up.store(was_reachable, Ordering::Relaxed);
        }
    }

    fn take_turn(&self) -> Result<Box<dyn Transaction + '_>, StoreError> {
        let asked_at = Instant::now();
        let (transaction, heads) = self.store.begin()?;
        if self.store.is_shared() {
            self.catch_up(heads, asked_at)?;
        }
        Ok(transaction)
    }

    fn read_all(&self) -> Result<AllRealms, StoreError> {
        let _turn = self.store.is_shared().then(|| self.take_turn()).transpose()?;
        Ok(self.realms.all().iter().map(|(name, realm)| (name.clone(), realm.state.load_full())).collect())
    }

    fn run_batch(&self, jobs: impl Iterator<Item = Work>) -> Result<(), StoreError> {
        let transaction = match self.take_turn() {
            Ok(transaction) => transaction,
            Err(error) => {
                jobs.for_each(|work| work(Err(error.clone().into()))(Ok(())));
                return Err(error);
            }
        };
        let mut pending = Pending::new(self);
        let replies: Vec<Reply> = jobs.map(|work| work(Ok(&mut pending))).collect();
        let committed = pending.commit(transaction);
        replies.into_iter().for_each(|reply| reply(committed.clone().map_err(Status::from)));
        committed
    }
}

fn refuse(job: Job) {
    if let Job::Run(_, work) = job {
        work(Err(stopped()))(Ok(()));
    }
}
