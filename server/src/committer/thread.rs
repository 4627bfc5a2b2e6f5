//! The committer's loop: taking jobs, and running tasks in batches.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use gacl_proto::clock::Moment;

use super::job::{Job, Queue, Reply, Task, shutting_down};
use super::sync::Syncer;
use super::upkeep::Upkeep;
use super::{Context, Pending};
use crate::base::Error;
use crate::store::{StoreError, Transaction};

/// A shared store is polled in case a notification is lost, and so that a quiet server knows itself to be current.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A batch that took this long to fail has waited for the store in vain.
const STALL: Duration = Duration::from_secs(4);
const MOST_TASKS_IN_A_BATCH: usize = 1024;

pub(super) struct Thread {
    context: Arc<Context>,
    queue: Queue,
    jobs: Receiver<Job>,
    /// Jobs that come before those in the queue.
    next: VecDeque<Job>,
    /// Tasks whose realm is busy.
    parked: Vec<Task>,
    syncer: Syncer,
    upkeep: Upkeep,
}

impl Thread {
    pub(super) fn new(context: Arc<Context>, queue: Queue, jobs: Receiver<Job>) -> Result<Self, StoreError> {
        let syncer = Syncer::start(context.clone(), queue.clone())?;
        context.metrics.store_is_up.store(true, Ordering::Relaxed);
        let upkeep = Upkeep::start(context.clone(), queue.clone(), &syncer.catalog);
        Ok(Self { context, queue, jobs, next: VecDeque::new(), parked: Vec::new(), syncer, upkeep })
    }

    pub(super) fn run(mut self) {
        loop {
            let result = match self.next_job() {
                Job::Run(task) => {
                    if let Err(error) = self.queue.require_no_stall_since(task.arrived) {
                        task.refuse(error);
                        continue;
                    }
                    let since = Moment::now();
                    let result = self.run_batch(task);
                    if let Err(error) = &result
                        && since.elapsed() > STALL
                    {
                        self.queue.note_stall(error);
                    }
                    result
                }
                Job::Between(work) => {
                    work();
                    continue;
                }
                Job::Sync => self.syncer.poll(),
                Job::Loaded(realm, loaded) => {
                    self.syncer.note_loaded(realm, loaded);
                    self.syncer.poll()
                }
                Job::Stop(stopped) => {
                    self.stop();
                    return drop(stopped);
                }
            };
            self.unpark(result.is_err());
            self.report_health(result);
        }
    }

    fn next_job(&mut self) -> Job {
        if let Some(job) = self.next.pop_front() {
            return job;
        }
        loop {
            match self.jobs.recv_timeout(POLL_INTERVAL) {
                Ok(job) => return job,
                Err(RecvTimeoutError::Timeout) if self.context.store.is_shared() => return Job::Sync,
                Err(_) => {}
            }
        }
    }

    /// Takes the store's write lock, runs the waiting tasks, commits, publishes and answers.
    fn run_batch(&mut self, first: Task) -> Result<(), StoreError> {
        let context = self.context.clone();
        let asked_at = Moment::now();
        let transaction = self.begin(&context, asked_at);
        // Only now, so that the tasks which came during the wait for the lock share its commit.
        let tasks = self.fill_batch(first);
        let transaction = match transaction {
            Ok(transaction) => transaction,
            Err(error) => {
                for task in tasks {
                    task.refuse(error.refusal());
                }
                return Err(error);
            }
        };

        let mut pending = Pending::new(&context, &self.syncer.catalog, self.syncer.leases.holder, asked_at);
        let mut replies: Vec<Reply> = Vec::new();
        for task in tasks {
            let realm = task.realm.as_deref();
            if self.syncer.is_busy(realm) {
                self.parked.push(task);
            } else if let Some(error) = self.syncer.failure(realm) {
                replies.push((task.work)(Err(error.refusal())));
            } else {
                replies.push((task.work)(Ok(&mut pending)));
            }
        }

        let committed = pending.commit(transaction);
        for reply in replies {
            reply(committed.as_ref().map(drop).map_err(|error| Error::from(error.clone())));
        }
        if let Some(batch) = committed? {
            self.upkeep.after_commit(&mut self.syncer.catalog, batch);
        }
        Ok(())
    }

    /// With the lock comes the newest catalog, so that tasks are evaluated against what other servers have written.
    fn begin<'a>(
        &mut self,
        context: &'a Context,
        asked_at: Moment,
    ) -> Result<Box<dyn Transaction + 'a>, StoreError> {
        // It goes on syncing while it waits, or checks would soon be refused as stale.
        let (transaction, catalog) = context.store.begin(&mut || drop(self.syncer.poll()))?;
        if let Some(catalog) = catalog {
            self.syncer.take_in(catalog, asked_at)?;
        }
        Ok(transaction)
    }

    fn fill_batch(&mut self, first: Task) -> Vec<Task> {
        let runs_alone = first.realm.is_none();
        let mut tasks = vec![first];
        while !runs_alone && tasks.len() < MOST_TASKS_IN_A_BATCH {
            match self.next.pop_front().or_else(|| self.jobs.try_recv().ok()) {
                Some(Job::Run(task)) if task.realm.is_some() => tasks.push(task),
                // Taking the lock has just done that.
                Some(Job::Sync) => self.queue.note_sync_taken(),
                Some(other) => {
                    self.next.push_front(other);
                    break;
                }
                None => break,
            }
        }
        tasks
    }

    /// Puts the tasks whose realm is free again first in line, in their order. After a failure of the store all
    /// go back, to be refused and not left waiting.
    fn unpark(&mut self, has_failed: bool) {
        let is_ready = |task: &mut Task| has_failed || !self.syncer.is_busy(task.realm.as_deref());
        let ready: Vec<Task> = self.parked.extract_if(.., is_ready).collect();
        for task in ready.into_iter().rev() {
            self.next.push_front(Job::Run(task));
        }
    }

    /// Logs once when the store fails, and once when it is back and every realm has caught up.
    fn report_health(&self, result: Result<(), StoreError>) {
        let store_is_up = &self.context.metrics.store_is_up;
        let was_up = store_is_up.load(Ordering::Relaxed);
        match result.err().or_else(|| self.syncer.failure(None)) {
            Some(error) if was_up => {
                store_is_up.store(false, Ordering::Relaxed);
                tracing::error!(
                    error = error.to_string(),
                    "the store failed; checks go on from the last sound policy, and writes are refused"
                );
            }
            None if !was_up && self.syncer.is_level() => {
                store_is_up.store(true, Ordering::Relaxed);
                tracing::info!("the store is back");
            }
            _ => {}
        }
    }

    fn stop(self) {
        for job in self.next.into_iter().chain(self.jobs.try_iter()) {
            if let Job::Run(task) = job {
                task.refuse(shutting_down());
            }
        }
        for task in self.parked {
            task.refuse(shutting_down());
        }
        self.context.store.close();
    }
}
