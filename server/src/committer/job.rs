//! What the committer's thread can be asked to do.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use gacl_proto::clock::Moment;
use tokio::sync::oneshot;

use super::Pending;
use crate::base::{Error, lock};
use crate::store::StoreError;

pub(super) enum Job {
    Run(Task),
    /// Runs between two batches, and needs no transaction.
    Between(Box<dyn FnOnce() + Send>),
    /// Looks for what other servers have committed.
    Sync,
    /// The thread that loaded this realm is done.
    Loaded(String, Result<(), StoreError>),
    Stop(Option<oneshot::Sender<()>>),
}

/// Work in two steps. The first stages its changes in a batch, or is told why it cannot. It returns the second,
/// which is told how the commit went and answers the caller.
pub(super) type Work = Box<dyn FnOnce(Result<&mut Pending<'_>, Error>) -> Reply + Send>;
pub(super) type Reply = Box<dyn FnOnce(Result<(), Error>)>;

pub(super) struct Task {
    /// `None` if it may change which realms there are. It then gets a batch to itself.
    pub(super) realm: Option<String>,
    pub(super) arrived: Moment,
    pub(super) work: Work,
}

impl Task {
    /// Answers its caller without running it.
    pub(super) fn refuse(self, error: Error) {
        let reply = (self.work)(Err(error));
        reply(Ok(()));
    }
}

pub(super) fn shutting_down() -> Error {
    Error::unavailable("the server is shutting down").of_write()
}

/// The sending end of the thread's queue, with what both ends know of it.
#[derive(Clone)]
pub(super) struct Queue {
    jobs: mpsc::Sender<Job>,
    has_sync: Arc<AtomicBool>,
    /// When a batch last ended by waiting for the store in vain, and why.
    last_stall: Arc<Mutex<Option<(Moment, StoreError)>>>,
}

impl Queue {
    pub(super) fn new() -> (Self, mpsc::Receiver<Job>) {
        let (jobs, receiver) = mpsc::channel();
        (Self { jobs, has_sync: Arc::default(), last_stall: Arc::default() }, receiver)
    }

    pub(super) fn send(&self, job: Job) -> Result<(), Error> {
        self.jobs.send(job).map_err(|_| shutting_down())
    }

    /// One sync in the queue serves all who ask before it starts.
    pub(super) fn ask_for_sync(&self) {
        if !self.has_sync.swap(true, Ordering::AcqRel) {
            let _ = self.send(Job::Sync);
        }
    }

    pub(super) fn note_sync_taken(&self) {
        self.has_sync.store(false, Ordering::Release);
    }

    pub(super) fn note_stall(&self, error: &StoreError) {
        *lock(&self.last_stall) = Some((Moment::now(), error.clone()));
    }

    /// A write that has waited behind one that timed out fails with it, rather than wait as long again.
    pub(super) fn require_no_stall_since(&self, arrived: Moment) -> Result<(), Error> {
        match &*lock(&self.last_stall) {
            Some((ended, error)) if *ended > arrived => {
                Err(StoreError::Unavailable(error.to_string()).refusal().of_write())
            }
            _ => Ok(()),
        }
    }
}
