//! The clock that staleness is measured by.

/// Microseconds from an arbitrary start.
pub(super) type Micros = i64;

pub(super) fn micros(duration: std::time::Duration) -> Micros {
    duration.as_micros().try_into().unwrap_or(Micros::MAX)
}

pub(super) fn duration(micros: Micros) -> std::time::Duration {
    std::time::Duration::from_micros(micros.max(0).unsigned_abs())
}

#[cfg(target_os = "linux")]
mod platform {
    use rustix::time::{ClockId, clock_gettime};

    #[inline]
    fn read(clock: ClockId) -> i64 {
        let time = clock_gettime(clock);
        time.tv_sec * 1_000_000 + time.tv_nsec / 1000
    }

    pub fn now() -> i64 {
        read(ClockId::Monotonic)
    }

    /// Up to a tick ahead of `now`, for a few nanoseconds. Every check reads it: a flag set by the
    /// replica's task would stay unset exactly when that task is starved.
    #[inline]
    pub fn coarse_now() -> i64 {
        const LONGEST_TICK: i64 = 10_000;
        read(ClockId::MonotonicCoarse) + LONGEST_TICK
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::sync::LazyLock;
    use std::time::Instant;

    pub fn now() -> i64 {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        super::micros(START.elapsed())
    }

    pub use now as coarse_now;
}

pub(super) use platform::{coarse_now, now};

/// Places a stream's messages on this process's clock, so that one that lay in a buffer, or came
/// while this process was stopped, does not pass for fresh.
pub(super) struct StreamClock {
    local: Micros,
    remote_millis: u64,
}

impl StreamClock {
    /// Call this before the request is sent, since the server's count starts after that.
    pub(super) fn starting_at(local: Micros) -> Self {
        Self { local, remote_millis: 0 }
    }

    /// The 0.1% lets the estimate catch up with a server whose clock runs slow.
    pub(super) fn sent_at(&mut self, remote_millis: u64, now: Micros) -> Micros {
        let elapsed =
            Micros::try_from(remote_millis.saturating_sub(self.remote_millis)).unwrap_or(Micros::MAX);
        *self =
            Self { local: now.min(self.local.saturating_add(elapsed.saturating_mul(1001))), remote_millis };
        self.local
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Micros = 1_000_000;

    #[test]
    fn a_heartbeat_that_lay_in_a_buffer_is_as_old_as_it_is() {
        assert_eq!(StreamClock::starting_at(0).sent_at(1000, 600 * SECOND), SECOND + 1000);
    }

    #[test]
    fn a_slow_server_clock_does_not_add_up_to_staleness() {
        let mut clock = StreamClock::starting_at(0);
        let day = (1..=86_400).map(|second| clock.sent_at(second * 9998 / 10, second as Micros * SECOND));
        assert!(day.last().unwrap() > 86_400 * SECOND - 2000);
    }
}
