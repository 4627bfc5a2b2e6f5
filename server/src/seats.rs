//! The connections that a server has room for, on all its listeners together.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::auth::Caller;
use crate::lock;

/// For a connection's handshake and first request.
const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
/// How long a connection is safe from making room for a newer one.
const GRACE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(100);

const SILENT: usize = 0;
const ANONYMOUS: usize = 1;

pub(crate) struct Seats {
    free: Arc<Semaphore>,
    most: usize,
    /// On an open server all callers are one, and none is asked to leave.
    tells_callers_apart: bool,
    taken: Mutex<HashMap<u64, Arc<Seat>>>,
    next_id: AtomicU64,
    warned_at: Mutex<Option<Instant>>,
}

pub(crate) struct Seat {
    since: Instant,
    /// `SILENT`, `ANONYMOUS`, or the address of the caller who last used it.
    holder: AtomicUsize,
    pub(crate) lost: CancellationToken,
}

impl Seat {
    /// Says that a whole request has come.
    pub(crate) fn settle(&self, caller: Option<&Caller>) {
        match caller {
            Some(caller) => self.holder.store(std::ptr::from_ref(caller).addr(), Relaxed),
            None => _ = self.holder.fetch_max(ANONYMOUS, Relaxed),
        }
    }
}

/// Frees its seat when dropped.
pub(crate) struct Ticket {
    pub(crate) seat: Arc<Seat>,
    id: u64,
    seats: Arc<Seats>,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Drop for Ticket {
    fn drop(&mut self) {
        lock(&self.seats.taken).remove(&self.id);
        self.seat.lost.cancel();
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

impl Seats {
    pub(crate) fn new(tells_callers_apart: bool) -> Arc<Self> {
        let (most, (taken, next_id, warned_at)) = (room(), Default::default());
        Arc::new(Self {
            free: Arc::new(Semaphore::new(most)),
            most,
            tells_callers_apart,
            taken,
            next_id,
            warned_at,
        })
    }

    pub(crate) async fn take(self: &Arc<Self>) -> Ticket {
        let mut permit = self.free.clone().try_acquire_owned().ok();
        while permit.is_none() {
            self.make_room();
            permit = tokio::time::timeout(RETRY, self.free.clone().acquire_owned())
                .await
                .ok()
                .and_then(Result::ok);
        }
        let seat =
            Arc::new(Seat { since: Instant::now(), holder: SILENT.into(), lost: CancellationToken::new() });
        let (id, watched) = (self.next_id.fetch_add(1, Relaxed), seat.clone());
        lock(&self.taken).insert(id, seat.clone());
        tokio::spawn(async move {
            if tokio::time::timeout(FIRST_REQUEST_TIME, watched.lost.cancelled()).await.is_err()
                && watched.holder.load(Relaxed) == SILENT
            {
                watched.lost.cancel();
            }
        });
        Ticket { seat, id, seats: self.clone(), _permit: permit }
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
        taken.values().for_each(|seat| *counts.entry(seat.holder.load(Relaxed)).or_default() += 1);
        let candidates =
            taken.values().filter(|seat| seat.since.elapsed() > GRACE && !seat.lost.is_cancelled());
        let ranked = candidates.filter_map(|seat| {
            let holder = seat.holder.load(Relaxed);
            let is_greedy =
                self.tells_callers_apart && counts.get(&holder).is_some_and(|count| *count > self.most / 2);
            (holder <= ANONYMOUS || is_greedy).then_some(((holder > ANONYMOUS, seat.since), seat))
        });
        ranked.min_by_key(|(rank, _)| *rank).into_iter().for_each(|(_, seat)| seat.lost.cancel());
    }
}
