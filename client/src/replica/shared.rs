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
    updates: broadcast::Sender<Update>,
}

struct Health {
    fresh_at: Micros,
    /// When the policy was found to be out of date. Only a later confirmation counts.
    distrusted_at: Micros,
    /// Why the last connection ended.
    trouble: Option<Error>,
}

impl Shared {
    pub(super) fn new(max_staleness: Option<Duration>) -> Self {
        Self {
            current: ArcSwap::default(),
            max_staleness,
            usable_until: AtomicI64::new(NEVER),
            health: Mutex::new(Health { fresh_at: NEVER, distrusted_at: NEVER, trouble: None }),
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

    #[inline]
    pub(super) fn require_usable(&self) -> Result<(), Error> {
        let until = self.usable_until.load(Ordering::Acquire);
        if until == ALWAYS || clock::coarse_now() < until { Ok(()) } else { Err(self.why_unusable()) }
    }

    #[cold]
    fn why_unusable(&self) -> Error {
        let trouble = self.health().trouble.clone();
        match trouble {
            Some(error) if ends_trust(&error) => error,
            _ => Error::Stale {
                staleness: self.staleness(),
                cause: trouble.map_or_else(
                    || "its server has confirmed nothing newer".to_owned(),
                    |error| error.to_string(),
                ),
            },
        }
    }

    pub(super) fn staleness(&self) -> Duration {
        clock::duration(clock::now().saturating_sub(self.health().fresh_at))
    }

    pub(super) fn has_subscribers(&self) -> bool {
        self.updates.receiver_count() > 0
    }

    /// The current policy as a snapshot, and a receiver of exactly what follows it.
    pub(super) fn subscribe(&self) -> (Update, broadcast::Receiver<Update>) {
        let health = self.health();
        (Update::new(self.current.load_full(), None, health.fresh_at), self.updates.subscribe())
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
        let _ = self.updates.send(Update::new(current, changes, health.fresh_at));
        drop(health);
        drop(old);
    }

    pub(super) fn confirm(&self, fresh_at: Option<Micros>) {
        self.vouch(&mut self.health(), fresh_at);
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
        } else if health.trouble.as_ref().is_some_and(ends_trust) {
            return;
        }
        health.trouble = Some(error);
        self.progress.notify_waiters();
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
                return Err(Error::WrongRevision(format!(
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
