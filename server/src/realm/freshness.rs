//! When something held in memory was last known to be current.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::lock;

pub(crate) enum Freshness {
    /// This server is the only writer.
    Always,
    /// Every write that was acknowledged before this instant, anywhere, has been published here.
    At(Mutex<Option<Instant>>),
}

impl Freshness {
    pub(crate) fn unconfirmed() -> Self {
        Self::At(Mutex::default())
    }

    pub(crate) fn instant(&self) -> Option<Instant> {
        match self {
            Self::Always => Some(Instant::now()),
            Self::At(instant) => *lock(instant),
        }
    }

    pub(crate) fn staleness(&self) -> Duration {
        match self {
            Self::Always => Duration::ZERO,
            Self::At(instant) => lock(instant).map_or(Duration::MAX, |instant| instant.elapsed()),
        }
    }

    /// Call this after publishing what was read at `instant`.
    pub(crate) fn confirm(&self, instant: Option<Instant>) {
        if let Self::At(known) = self {
            let mut known = lock(known);
            *known = instant.max(*known);
        }
    }
}
