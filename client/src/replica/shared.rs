//! What a replica's task and its handles share: the policy, the state, and the subscribers to both.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use gacl_engine::{Change, Policy};
use gacl_proto::clock::{AtomicMoment, Moment};
use tokio::sync::{Notify, broadcast};

use super::Update;
use super::state::{Event, State, SyncError};
use crate::Error;

#[derive(Default)]
pub(super) struct Current {
    pub(super) policy: Policy,
    /// `None` until there is a policy from a server or a cache.
    pub(super) tag: Option<u64>,
}

pub(super) struct Shared {
    pub(super) current: ArcSwap<Current>,
    pub(super) max_staleness: Option<Duration>,
    /// The state's deadline, copied here so that a check takes no lock. It is stored after `current` and
    /// loaded before it, so that a new deadline never vouches for an old policy.
    usable_until: AtomicMoment,
    status: Mutex<Status>,
    progress: Notify,
    updates: broadcast::Sender<Result<Update, Error>>,
}

/// One lock covers both, so that subscribers hear of each step once, and in order.
struct Status {
    state: State,
    last_announced: Announced,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Announced {
    Policy,
    Stale,
    Outdated,
}

impl Shared {
    pub(super) fn new(max_staleness: Option<Duration>) -> Self {
        Self {
            current: ArcSwap::default(),
            max_staleness,
            usable_until: AtomicMoment::new(Moment::MIN),
            status: Mutex::new(Status { state: State::Starting, last_announced: Announced::Policy }),
            progress: Notify::new(),
            updates: broadcast::Sender::new(1024),
        }
    }

    /// A policy that has no server is current for ever.
    pub(super) fn fixed(policy: Policy) -> Self {
        let shared = Self::new(None);
        shared.publish(policy, 0, None, Some(Moment::MAX));
        shared
    }

    fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// By the clock, since a flag set by the replica's task would stay unset exactly when that task is starved.
    #[inline]
    fn is_usable(&self) -> bool {
        let until = self.usable_until.load();
        until == Moment::MAX || Moment::now() < until
    }

    #[inline]
    pub(super) fn require_usable(&self) -> Result<(), Error> {
        if self.is_usable() { Ok(()) } else { Err(self.refusal()) }
    }

    #[cold]
    fn refusal(&self) -> Error {
        self.status().state.refusal()
    }

    /// Whether the policy may be wrong, and not merely old.
    pub(super) fn is_distrusted(&self) -> bool {
        self.usable_until.load() == Moment::MIN
    }

    pub(super) fn needs_snapshot(&self) -> bool {
        self.status().state.needs_snapshot()
    }

    pub(super) fn staleness(&self) -> Duration {
        self.status().state.confirmed_at().elapsed()
    }

    pub(super) fn has_subscribers(&self) -> bool {
        self.updates.receiver_count() > 0
    }

    /// The current policy as a snapshot, or why there is none, and a receiver of exactly what follows.
    pub(super) fn subscribe(&self) -> (Result<Update, Error>, broadcast::Receiver<Result<Update, Error>>) {
        let mut status = self.status();
        self.announce(&mut status, None);
        let first = match status.last_announced {
            Announced::Policy => Ok(self.snapshot(&status)),
            Announced::Stale | Announced::Outdated => Err(status.state.refusal()),
        };
        (first, self.updates.subscribe())
    }

    fn snapshot(&self, status: &Status) -> Update {
        Update::new(self.current.load_full(), None, status.state.confirmed_at())
    }

    /// Subscribers get updates only while checks work. Otherwise they get an error, and later a snapshot.
    fn announce(&self, status: &mut Status, update: Option<Update>) {
        let present = match status.state {
            State::Outdated { .. } => Announced::Outdated,
            _ if self.is_usable() => Announced::Policy,
            _ => Announced::Stale,
        };
        let news = match (status.last_announced, present) {
            (Announced::Policy, Announced::Policy) => update.map(Ok),
            (_, Announced::Policy) => Some(Ok(self.snapshot(status))),
            (last, _) if last == present => None,
            _ => Some(Err(status.state.refusal())),
        };
        status.last_announced = present;
        if let Some(news) = news {
            let _ = self.updates.send(news);
        }
    }

    fn step(&self, status: &mut Status, event: Event) {
        let state = std::mem::replace(&mut status.state, State::Starting);
        status.state = state.step(event, Moment::now());
        self.usable_until.store(status.state.usable_until(self.max_staleness));
    }

    /// Swaps in a new revision. Without `changes`, subscribers see a snapshot.
    pub(super) fn publish(
        &self,
        policy: Policy,
        tag: u64,
        changes: Option<Vec<Change>>,
        confirmed_at: Option<Moment>,
    ) {
        let current = Arc::new(Current { policy, tag: Some(tag) });
        let mut status = self.status();
        let old = self.current.swap(current.clone());
        if let Some(confirmed_at) = confirmed_at {
            self.step(&mut status, Event::Confirmed(confirmed_at));
        }
        let update = Update::new(current, changes, status.state.confirmed_at());
        self.announce(&mut status, Some(update));
        drop(status);
        self.progress.notify_waiters();
        // Freeing a large policy takes a while, so it is not done under the lock.
        drop(old);
    }

    pub(super) fn confirm(&self, confirmed_at: Moment) {
        self.take_in(Event::Confirmed(confirmed_at));
    }

    pub(super) fn report(&self, error: SyncError) {
        self.take_in(Event::Failed(error));
    }

    fn take_in(&self, event: Event) {
        let mut status = self.status();
        self.step(&mut status, event);
        self.announce(&mut status, None);
        self.progress.notify_waiters();
    }

    pub(super) async fn wait_for(&self, revision: u64) -> Result<(), Error> {
        loop {
            let progress = self.progress.notified();
            self.require_usable()?;
            if self.current.load().policy.revision() >= revision {
                return Ok(());
            }
            if self.status().state.confirmed_at() == Moment::MAX {
                return Err(Error::RevisionNotReached(format!(
                    "a replica of a fixed policy never reaches revision {revision}"
                )));
            }
            // The timeout is for noticing staleness, which no event announces.
            let _ = tokio::time::timeout(Duration::from_millis(250), progress).await;
        }
    }
}
