//! What a replica's task and its handles share.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use gacl_engine::{Change, Policy};
use tokio::sync::{Notify, broadcast};

use super::Update;
use super::clock::{self, Micros};
use crate::Error;

const NEVER: Micros = Micros::MIN;
const ALWAYS: Micros = Micros::MAX;

#[derive(Default)]
pub(super) struct Current {
    pub(super) policy: Policy,
    /// `None` until there is a policy from a server or a cache.
    pub(super) tag: Option<u64>,
}

pub(super) struct Shared {
    pub(super) current: ArcSwap<Current>,
    pub(super) max_staleness: Option<Duration>,
    /// Set after `current`, and read before it, so that a fresh deadline never vouches for an old policy.
    usable_until: AtomicI64,
    health: Mutex<Health>,
    progress: Notify,
    updates: broadcast::Sender<Result<Update, Error>>,
}

struct Health {
    fresh_at: Micros,
    /// When the policy was found to be out of date. Only a later confirmation counts.
    distrusted_at: Micros,
    /// Why the last connection ended.
    trouble: Option<Error>,
    /// Whether the last thing that subscribers were sent is an error.
    has_warned: bool,
}

impl Health {
    fn staleness(&self) -> Duration {
        clock::duration(clock::now().saturating_sub(self.fresh_at))
    }

    fn complaint(&self) -> Error {
        let cause = match &self.trouble {
            Some(error) if ends_trust(error) => return error.clone(),
            Some(error) => error.to_string(),
            None => "its server has confirmed nothing newer".to_owned(),
        };
        Error::Stale { staleness: self.staleness(), cause }
    }
}

impl Shared {
    pub(super) fn new(max_staleness: Option<Duration>) -> Self {
        Self {
            current: ArcSwap::default(),
            max_staleness,
            usable_until: AtomicI64::new(NEVER),
            health: Mutex::new(Health {
                fresh_at: NEVER,
                distrusted_at: NEVER,
                trouble: None,
                has_warned: false,
            }),
            progress: Notify::new(),
            updates: broadcast::Sender::new(1024),
        }
    }

    pub(super) fn fixed(policy: Policy) -> Self {
        let shared = Self::new(None);
        shared.publish(policy, 0, None, Some(ALWAYS));
        shared
    }

    fn health(&self) -> MutexGuard<'_, Health> {
        self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// By the clock, since a flag set by the replica's task would stay unset exactly when that task is starved.
    #[inline]
    fn is_usable(&self) -> bool {
        let until = self.usable_until.load(Ordering::Acquire);
        until == ALWAYS || clock::now() < until
    }

    #[inline]
    pub(super) fn require_usable(&self) -> Result<(), Error> {
        if self.is_usable() { Ok(()) } else { Err(self.why_unusable()) }
    }

    #[cold]
    fn why_unusable(&self) -> Error {
        self.health().complaint()
    }

    pub(super) fn staleness(&self) -> Duration {
        self.health().staleness()
    }

    pub(super) fn has_subscribers(&self) -> bool {
        self.updates.receiver_count() > 0
    }

    /// The current policy as a snapshot, or why there is none, and a receiver of exactly what follows.
    pub(super) fn subscribe(&self) -> (Result<Update, Error>, broadcast::Receiver<Result<Update, Error>>) {
        let mut health = self.health();
        self.announce(&mut health, None);
        let snapshot = Update::new(self.current.load_full(), None, health.fresh_at);
        (if health.has_warned { Err(health.complaint()) } else { Ok(snapshot) }, self.updates.subscribe())
    }

    /// Subscribers get updates only while checks work. Otherwise they get an error, and later a snapshot.
    fn announce(&self, health: &mut Health, update: Option<Update>) {
        let is_usable = self.is_usable();
        let news = match (std::mem::replace(&mut health.has_warned, !is_usable), is_usable) {
            (false, true) => update.map(Ok),
            (false, false) => Some(Err(health.complaint())),
            (true, false) => None,
            (true, true) => Some(Ok(Update::new(self.current.load_full(), None, health.fresh_at))),
        };
        news.into_iter().for_each(|news| drop(self.updates.send(news)));
    }

    /// Without `changes`, subscribers see a snapshot.
    pub(super) fn publish(
        &self,
        policy: Policy,
        tag: u64,
        changes: Option<Vec<Change>>,
        fresh_at: Option<Micros>,
    ) {
        let current = Arc::new(Current { policy, tag: Some(tag) });
        let mut health = self.health();
        let old = self.current.swap(current.clone());
        self.vouch(&mut health, fresh_at);
        let update = Update::new(current, changes, health.fresh_at);
        self.announce(&mut health, Some(update));
        drop(health);
        drop(old);
    }

    pub(super) fn confirm(&self, fresh_at: Option<Micros>) {
        let mut health = self.health();
        self.vouch(&mut health, fresh_at);
        self.announce(&mut health, None);
    }

    fn vouch(&self, health: &mut Health, fresh_at: Option<Micros>) {
        if let Some(fresh_at) = fresh_at.filter(|fresh_at| *fresh_at > health.distrusted_at) {
            (health.fresh_at, health.trouble) = (health.fresh_at.max(fresh_at), None);
            let until = self
                .max_staleness
                .map_or(ALWAYS, |bound| health.fresh_at.saturating_add(clock::micros(bound)));
            self.usable_until.store(until, Ordering::Release);
        }
        self.progress.notify_waiters();
    }

    pub(super) fn report(&self, error: Error) {
        let mut health = self.health();
        if ends_trust(&error) {
            health.distrusted_at = clock::now();
            self.usable_until.store(NEVER, Ordering::Release);
            // This is news even to those who know that the replica is stale.
            health.has_warned &= health.trouble.as_ref().is_some_and(ends_trust);
        } else if health.trouble.as_ref().is_some_and(ends_trust) {
            return;
        }
        health.trouble = Some(error);
        self.announce(&mut health, None);
        self.progress.notify_waiters();
    }

    /// The policy at hand may be wrong, so nothing is answered until a server vouches for one again.
    pub(super) fn disown(&self) {
        let mut health = self.health();
        health.distrusted_at = clock::now();
        self.usable_until.store(NEVER, Ordering::Release);
        self.announce(&mut health, None);
    }

    pub(super) fn is_distrusted(&self) -> bool {
        self.usable_until.load(Ordering::Acquire) == NEVER
    }

    pub(super) async fn wait_for(&self, revision: u64) -> Result<(), Error> {
        loop {
            let progress = self.progress.notified();
            self.require_usable()?;
            if self.current.load().policy.revision() >= revision {
                return Ok(());
            }
            if self.health().fresh_at == ALWAYS {
                return Err(Error::RevisionNotReached(format!(
                    "a replica of a fixed policy never reaches revision {revision}"
                )));
            }
            // The timeout is for noticing staleness, which no event announces.
            let _ = tokio::time::timeout(Duration::from_millis(250), progress).await;
        }
    }
}

/// The policy at hand is then known to be out of date, so answering from it would be wrong.
pub(super) fn ends_trust(error: &Error) -> bool {
    matches!(error, Error::RealmNotFound(_) | Error::TooOld(_))
}
