//! When something held in memory was last known to be current.

use std::sync::Mutex;
use std::time::Duration;

use gacl_proto::clock::Moment;

use crate::base::lock;

pub(crate) enum Freshness {
    /// This server is the only writer.
    Always,
    /// Every write that was acknowledged before this instant, anywhere, has been published here.
    At(Mutex<Option<Moment>>),
}

impl Freshness {
    pub(crate) fn unconfirmed() -> Self {
        Self::At(Mutex::default())
    }

    pub(crate) fn instant(&self) -> Option<Moment> {
        match self {
            Self::Always => Some(Moment::now()),
            Self::At(instant) => *lock(instant),
        }
    }

    pub(crate) fn staleness(&self) -> Duration {
        match self {
            Self::Always => Duration::ZERO,
            Self::At(instant) => lock(instant).map_or(Duration::MAX, |instant| instant.elapsed()),
        }
    }

    /// Takes back every confirmation, for a policy that has turned out to be wrong.
    pub(crate) fn withdraw(&self) {
        if let Self::At(known) = self {
            *lock(known) = None;
        }
    }

    /// Call this after publishing what was read at `instant`.
    pub(crate) fn confirm(&self, instant: Option<Moment>) {
        if let Self::At(known) = self {
            let mut known = lock(known);
            *known = instant.max(*known);
        }
    }
}
