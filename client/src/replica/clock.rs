//! Times as numbers, which an atomic can hold, and those of a stream.

pub(super) use crate::clock::{duration, micros};

/// Microseconds from an arbitrary start.
pub(super) type Micros = i64;

#[inline]
pub(super) fn now() -> Micros {
    crate::clock::Moment::now().micros()
}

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
