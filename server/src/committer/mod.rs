//! The one thread that commits.
//!
//! It takes all the jobs that are waiting, runs each against the outcome of those before it,
//! commits them with one sync, publishes, and only then answers. With a shared store it also
//! follows the other servers. Whatever takes long for one realm is done on another thread, so that
//! no realm waits for another.

mod catch_up;
mod handle;
mod pending;
mod realms;
mod upkeep;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use foldhash::HashMap;
use gacl_client::clock::Moment;
use gacl_proto::Reason;
use tokio::sync::oneshot;
use tonic::{Code, Status};

use self::catch_up::Lag;
pub(crate) use self::handle::Committer;
pub(crate) use self::pending::{Pending, Prepared, Stamp};
pub(crate) use self::realms::Restored;
use crate::lock;
use crate::metrics::Metrics;
use crate::realm::{Freshness, Realms, Retention};
use crate::store::{Catalog, Store, StoreError};

/// Behind NOTIFY, and what keeps a quiet server's freshness up to date.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A failure that took this long was a wait in vain.
const STALL: Duration = Duration::from_secs(4);
const MOST_JOBS_IN_A_BATCH: usize = 1024;
/// How often a server renews its hold on a realm. The others give up on it after three times that.
pub(crate) const HOLD_INTERVAL: Duration = Duration::from_secs(1);

/// Answers a job's caller, given how the commit went.
type Reply = Box<dyn FnOnce(Result<(), Status>)>;
type Work = Box<dyn FnOnce(Result<&mut Pending<'_>, Status>) -> Reply + Send>;

struct Task {
    /// `None` needs every realm, and a batch to itself.
    realm: Option<String>,
    arrived: Moment,
    work: Work,
}

enum Job {
    Run(Task),
    Between(Box<dyn FnOnce() + Send>),
    CatchUp,
    Loaded(String, Result<(), StoreError>),
    Stop(Option<oneshot::Sender<()>>),
}

pub(crate) struct Context {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) realms: Arc<Realms>,
    /// Of the list of realms.
    pub(crate) freshness: Arc<Freshness>,
    pub(crate) retention: Retention,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) last_stall: Mutex<Option<(Moment, StoreError)>>,
}

impl Context {
    /// A write that has waited behind one that timed out ends with it, rather than wait as long again.
    fn require_no_stall_since(&self, arrived: Moment) -> Result<(), StoreError> {
        lock(&self.last_stall)
            .as_ref()
            .filter(|(ended, _)| *ended > arrived)
            .map_or(Ok(()), |(_, error)| Err(StoreError::Unavailable(error.to_string())))
    }
}

fn stopped() -> Status {
    Reason::NothingWritten.status(Code::Unavailable, "the server is shutting down")
}

struct Thread {
    context: Arc<Context>,
    jobs: mpsc::Sender<Job>,
    catch_up_is_queued: Arc<AtomicBool>,
    is_format_1: Arc<AtomicBool>,
    /// As last read or committed.
    catalog: Catalog,
    lags: HashMap<String, Lag>,
    /// By realm: another server's hold, and when it last changed.
    holds: HashMap<String, (u64, Moment)>,
    /// What this server's own holds start with.
    holder: u32,
    /// Jobs that come before those in the queue, and tasks that wait for their realm.
    next: VecDeque<Job>,
    parked: Vec<Task>,
    upkeep: upkeep::Upkeep,
}

impl Thread {
    fn new(context: Arc<Context>, jobs: mpsc::Sender<Job>) -> Result<Self, StoreError> {
        let (asked_at, catalog) = (Moment::now(), context.load_all()?);
        context.metrics.store_is_up.store(true, Ordering::Relaxed);
        let mut thread = Self {
            context,
            jobs,
            catch_up_is_queued: Arc::default(),
            is_format_1: Arc::default(),
            catalog: Catalog::default(),
            lags: HashMap::default(),
            holds: HashMap::default(),
            holder: crate::random::random_bytes()
                .map(u32::from_le_bytes)
                .map_err(StoreError::Unavailable)?
                .max(1),
            next: VecDeque::new(),
            parked: Vec::new(),
            upkeep: upkeep::Upkeep::default(),
        };
        thread.catch_up(catalog, asked_at)?;
        thread.tidy_up_at_start().map(|()| thread)
    }

    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let mut was_sound = true;
        loop {
            let job = match self.next.pop_front().map_or_else(|| queue.recv_timeout(POLL_INTERVAL), Ok) {
                Err(RecvTimeoutError::Timeout) if self.context.store.is_shared() => Job::CatchUp,
                Err(_) => continue,
                Ok(job) => job,
            };
            let outcome = match job {
                Job::Stop(stopped) => return self.stop(queue, stopped),
                Job::Between(work) => {
                    work();
                    continue;
                }
                Job::Run(task) => {
                    if let Err(error) = self.context.require_no_stall_since(task.arrived) {
                        (task.work)(Err(error.refusal()))(Ok(()));
                        continue;
                    }
                    let since = Moment::now();
                    self.run_batch(task, Some(queue)).inspect_err(|error| {
                        if since.elapsed() > STALL {
                            *lock(&self.context.last_stall) = Some((Moment::now(), error.clone()));
                        }
                    })
                }
                Job::CatchUp => self.refresh(),
                Job::Loaded(name, loaded) => {
                    self.lags.remove(&name);
                    self.lags.extend(loaded.err().map(|error| (name, Lag::Failed(error, Moment::now()))));
                    self.refresh()
                }
            };
            let waiting = std::mem::take(&mut self.parked);
            let (waiting, ready): (Vec<_>, Vec<_>) =
                waiting.into_iter().partition(|task| outcome.is_ok() && self.must_wait(task));
            self.parked = waiting;
            ready.into_iter().rev().for_each(|task| self.next.push_front(Job::Run(task)));
            let failure = outcome.err().or_else(|| self.failure(None));
            let is_sound = failure.is_none() && (was_sound || self.lags.is_empty());
            match (failure, std::mem::replace(&mut was_sound, is_sound)) {
                (Some(error), true) => tracing::error!(
                    error = error.to_string(),
                    "the store failed; checks go on from the last sound policy, and writes are refused"
                ),
                (None, false) if is_sound => tracing::info!("the store is back"),
                _ => {}
            }
            self.context.metrics.store_is_up.store(was_sound, Ordering::Relaxed);
        }
    }

    fn stop(self, queue: &mpsc::Receiver<Job>, stopped: Option<oneshot::Sender<()>>) {
        let queued = self.next.into_iter().chain(queue.try_iter());
        let tasks = queued.filter_map(|job| if let Job::Run(task) = job { Some(task) } else { None });
        tasks.chain(self.parked).for_each(|task| (task.work)(Err(self::stopped()))(Ok(())));
        self.context.store.close();
        drop(stopped);
    }

    fn refresh(&mut self) -> Result<(), StoreError> {
        self.look()?;
        self.migrate_if_alone()
    }

    fn look(&mut self) -> Result<(), StoreError> {
        self.catch_up_is_queued.store(false, Ordering::Release);
        let asked_at = Moment::now();
        self.catch_up(self.context.store.catalog()?, asked_at)
    }

    /// A realm that is loading belongs to its loader, and is left alone.
    fn catch_up(&mut self, catalog: Catalog, asked_at: Moment) -> Result<(), StoreError> {
        catalog.verify()?;
        let context = &self.context;
        self.lags.retain(|name, lag| matches!(lag, Lag::Loading) || catalog.get(name).is_some());
        for name in context.realms.all().keys().filter(|name| catalog.get(name).is_none()) {
            context.realms.set(name, None);
        }
        for head in catalog.realms() {
            if self.lags.get(&head.name).is_some_and(|lag| !lag.is_due()) {
                continue;
            }
            if context.bring_up_quickly(head, asked_at) {
                self.lags.remove(&head.name);
                continue;
            }
            self.lags.insert(head.name.clone(), Lag::Loading);
            let (context, jobs, head) = (context.clone(), self.jobs.clone(), head.clone());
            std::thread::spawn(move || {
                let loaded = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                    context.bring_up(&head, asked_at)
                }));
                jobs.send(Job::Loaded(
                    head.name,
                    loaded.unwrap_or_else(|_| Err(StoreError::damaged("it cannot be loaded"))),
                ))
                .is_ok()
            });
        }
        if self.lags.keys().all(|name| context.realms.get(name).is_some() && catalog.get(name).is_some()) {
            context.freshness.confirm(Some(asked_at));
        }
        let held =
            catalog.realms().filter(|head| head.hold != 0 && head.hold >> 32 != u64::from(self.holder));
        let since = |name, hold| {
            self.holds.get(name).filter(|(seen, _)| *seen == hold).map_or(asked_at, |(_, since)| *since)
        };
        self.holds =
            held.map(|head| (head.name.clone(), (head.hold, since(&head.name, head.hold)))).collect();
        self.is_format_1.store(catalog.is_format_1(), Ordering::Release);
        self.catalog = catalog;
        Ok(())
    }

    fn lags_of<'a>(&'a self, realm: Option<&'a str>) -> impl Iterator<Item = &'a Lag> {
        self.lags.iter().filter(move |(name, _)| realm.is_none_or(|realm| realm == *name)).map(|(_, lag)| lag)
    }

    fn must_wait(&self, Task { realm, .. }: &Task) -> bool {
        let hold = realm.as_ref().and_then(|realm| self.holds.get(realm));
        hold.is_some_and(|(_, since)| since.elapsed() < 3 * HOLD_INTERVAL)
            || self.lags_of(realm.as_deref()).any(|lag| matches!(lag, Lag::Loading))
    }

    fn failure(&self, realm: Option<&str>) -> Option<StoreError> {
        self.lags_of(realm)
            .find_map(|lag| if let Lag::Failed(error, _) = lag { Some(error.clone()) } else { None })
    }

    /// Later tasks are taken only once it is this server's turn, so that the wait fills the batch.
    fn fill_batch(&mut self, first: Task, queue: Option<&mpsc::Receiver<Job>>) -> Vec<Task> {
        let is_shared = first.realm.is_some();
        let mut tasks = vec![first];
        while let Some(queue) = queue.filter(|_| is_shared && tasks.len() < MOST_JOBS_IN_A_BATCH) {
            match self.next.pop_front().or_else(|| queue.try_recv().ok()) {
                Some(Job::Run(task)) if task.realm.is_some() => tasks.push(task),
                Some(Job::CatchUp) => self.catch_up_is_queued.store(false, Ordering::Release),
                other => {
                    other.into_iter().for_each(|job| self.next.push_front(job));
                    break;
                }
            }
        }
        tasks
    }

    fn run_batch(&mut self, first: Task, queue: Option<&mpsc::Receiver<Job>>) -> Result<(), StoreError> {
        let (context, asked_at) = (self.context.clone(), Moment::now());
        // Checks go on while it waits for its turn.
        let turn = context.store.begin(&mut || drop(self.look()));
        let turn = turn.and_then(|(transaction, catalog)| {
            catalog.map_or(Ok(()), |catalog| self.catch_up(catalog, asked_at)).map(|()| transaction)
        });
        let tasks = self.fill_batch(first, queue);
        let transaction = match turn {
            Ok(transaction) => transaction,
            Err(error) => {
                tasks.into_iter().for_each(|task| (task.work)(Err(error.refusal()))(Ok(())));
                return Err(error);
            }
        };
        let (waiting, ready): (Vec<Task>, Vec<Task>) =
            tasks.into_iter().partition(|task| self.must_wait(task));
        self.parked.extend(waiting);
        let mut pending = Pending::new(&context, &self.catalog, self.holder, asked_at);
        let run = |Task { realm, work, .. }| {
            work(self.failure(realm.as_deref()).map_or(Ok(&mut pending), |error| Err(error.refusal())))
        };
        let replies: Vec<Reply> = ready.into_iter().map(run).collect();
        let committed = pending.commit(transaction, self.lags.is_empty());
        let outcome = committed.as_ref().map(drop).map_err(StoreError::clone);
        replies.into_iter().for_each(|reply| reply(outcome.clone().map_err(Status::from)));
        committed.map(|batch| batch.into_iter().for_each(|batch| self.follow(batch)))
    }
}
