//! The clock that staleness is measured by. Unlike `std`'s, it goes on while the machine is suspended.

use std::ops::{Add, Sub};
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

/// Microseconds since the machine started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(i64);

impl Moment {
    /// Before every other.
    pub const MIN: Self = Self(i64::MIN);
    /// After every other.
    pub const MAX: Self = Self(i64::MAX);

    /// The present.
    #[cfg(unix)]
    #[inline]
    pub fn now() -> Self {
        use rustix::time::{ClockId, clock_gettime};
        #[cfg(any(target_os = "linux", target_os = "android"))]
        let time = clock_gettime(ClockId::Boottime);
        #[cfg(not(any(target_os = "linux", target_os = "android")))]
        let time = clock_gettime(ClockId::Monotonic);
        Self(time.tv_sec * 1_000_000 + time.tv_nsec / 1000)
    }

    /// The present.
    #[cfg(not(unix))]
    pub fn now() -> Self {
        static START: std::sync::LazyLock<std::time::Instant> =
            std::sync::LazyLock::new(std::time::Instant::now);
        Self(0) + START.elapsed()
    }

    /// The time since, or zero if it is still to come.
    pub fn elapsed(self) -> Duration {
        Self::now() - self
    }

    /// For storing, beside the [`boot`] that it belongs to.
    pub fn to_bits(self) -> u64 {
        self.0.cast_unsigned()
    }

    /// The reverse of [`to_bits`](Self::to_bits).
    pub fn from_bits(bits: u64) -> Self {
        Self(bits.cast_signed())
    }
}

/// A moment that threads share without a lock. What was written before a store is seen after its load.
pub struct AtomicMoment(AtomicI64);

impl AtomicMoment {
    /// Starts at this moment.
    pub fn new(moment: Moment) -> Self {
        Self(moment.0.into())
    }

    /// The last that was stored.
    #[inline]
    pub fn load(&self) -> Moment {
        Moment(self.0.load(Ordering::Acquire))
    }

    /// Replaces it.
    pub fn store(&self, moment: Moment) {
        self.0.store(moment.0, Ordering::Release);
    }
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.max(0).unsigned_abs())
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros(duration)))
    }
}

impl Sub<Duration> for Moment {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(micros(duration)))
    }
}

impl Sub for Moment {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        duration(self.0.saturating_sub(earlier.0))
    }
}

/// Tells apart the starts of a machine, between which moments cannot be compared.
pub fn boot() -> Option<u64> {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    u128::from_str_radix(&id.trim().replace('-', ""), 16).ok().map(|id| id as u64)
}
