//! The connection limiter: the connections that a server has room for, on all its listeners together.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::base::lock;

/// For a connection's handshake and first request.
const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
/// How long a connection is safe from making room for a newer one.
const GRACE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(100);

/// The holder of a slot on which no whole request has come yet.
const SILENT: usize = 0;
/// The holder of one whose requests had no token.
const ANONYMOUS: usize = 1;

pub(crate) struct Limiter {
    free: Arc<Semaphore>,
    most: usize,
    /// On an open server all callers are one, and none is asked to leave.
    tells_callers_apart: bool,
    taken: Mutex<HashMap<u64, Arc<Slot>>>,
    next_id: AtomicU64,
    warned_at: Mutex<Option<Instant>>,
}

/// One connection's place.
pub(crate) struct Slot {
    since: Instant,
    /// `SILENT`, `ANONYMOUS`, or the id of the caller who last used it.
    holder: AtomicUsize,
    /// Fires when the connection must close.
    pub(crate) lost: CancellationToken,
}

impl Slot {
    /// Says that a whole request has come, from the caller with this id or without a token.
    pub(crate) fn note_request(&self, caller_id: Option<usize>) {
        match caller_id {
            Some(id) => self.holder.store(id, Relaxed),
            None => _ = self.holder.fetch_max(ANONYMOUS, Relaxed),
        }
    }
}

/// Frees its slot when dropped.
pub(crate) struct SlotGuard {
    pub(crate) slot: Arc<Slot>,
    id: u64,
    limiter: Arc<Limiter>,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Drop for SlotGuard {
    fn drop(&mut self) {
        lock(&self.limiter.taken).remove(&self.id);
        self.slot.lost.cancel();
    }
}

/// The limit on open files, less what the store, the tokens file and a follower's own connections need.
fn room() -> usize {
    #[cfg(unix)]
    if let Some(limit) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        let limit = limit.min(1 << 24) as usize;
        return limit - (limit / 8).max(64).min(limit / 2);
    }
    1 << 20
}

impl Limiter {
    pub(crate) fn new(tells_callers_apart: bool) -> Arc<Self> {
        let most = room();
        Arc::new(Self {
            free: Arc::new(Semaphore::new(most)),
            most,
            tells_callers_apart,
            taken: Mutex::default(),
            next_id: AtomicU64::default(),
            warned_at: Mutex::default(),
        })
    }

    pub(crate) async fn take(self: &Arc<Self>) -> SlotGuard {
        let mut permit = self.free.clone().try_acquire_owned().ok();
        while permit.is_none() {
            self.make_room();
            permit = tokio::time::timeout(RETRY, self.free.clone().acquire_owned())
                .await
                .ok()
                .and_then(Result::ok);
        }
        let slot =
            Arc::new(Slot { since: Instant::now(), holder: SILENT.into(), lost: CancellationToken::new() });
        let id = self.next_id.fetch_add(1, Relaxed);
        let watched = slot.clone();
        lock(&self.taken).insert(id, slot.clone());
        tokio::spawn(async move {
            if tokio::time::timeout(FIRST_REQUEST_TIME, watched.lost.cancelled()).await.is_err()
                && watched.holder.load(Relaxed) == SILENT
            {
                watched.lost.cancel();
            }
        });
        SlotGuard { slot, id, limiter: self.clone(), _permit: permit }
    }

    /// Closes the oldest connection without a token, or else one of a token that holds most of them.
    fn make_room(&self) {
        if lock(&self.warned_at).is_none_or(|at| at.elapsed() > Duration::from_secs(60)) {
            *lock(&self.warned_at) = Some(Instant::now());
            tracing::warn!(
                most = self.most,
                "there are as many connections as the limit on open files allows"
            );
        }
        let taken = lock(&self.taken);
        let mut counts = HashMap::<usize, usize>::default();
        for slot in taken.values() {
            *counts.entry(slot.holder.load(Relaxed)).or_default() += 1;
        }
        let candidates =
            taken.values().filter(|slot| slot.since.elapsed() > GRACE && !slot.lost.is_cancelled());
        let ranked = candidates.filter_map(|slot| {
            let holder = slot.holder.load(Relaxed);
            let is_greedy =
                self.tells_callers_apart && counts.get(&holder).is_some_and(|count| *count > self.most / 2);
            (holder <= ANONYMOUS || is_greedy).then_some(((holder > ANONYMOUS, slot.since), slot))
        });
        if let Some((_, slot)) = ranked.min_by_key(|(rank, _)| *rank) {
            slot.lost.cancel();
        }
    }
}
