//! When a stream's messages were sent, on this process's clock.

use std::time::Duration;

use gacl_proto::clock::Moment;

/// A message says how long after the start of its stream it was sent. Counting from that, and not from
/// its arrival, keeps one that lay in a buffer, or came while this process was stopped, from passing for fresh.
pub(super) struct StreamClock {
    /// When the last message was sent, by this process's clock and by the server's count.
    local: Moment,
    remote_millis: u64,
}

impl StreamClock {
    /// Call this before the request is sent, since the server's count starts after that.
    pub(super) fn starting_at(local: Moment) -> Self {
        Self { local, remote_millis: 0 }
    }

    pub(super) fn sent_at(&mut self, remote_millis: u64, now: Moment) -> Moment {
        let elapsed = Duration::from_millis(remote_millis.saturating_sub(self.remote_millis));
        // The extra 0.1% lets the estimate catch up with a server whose clock runs slow.
        self.local = now.min(self.local + elapsed + elapsed / 1000);
        self.remote_millis = remote_millis;
        self.local
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000;

    #[test]
    fn a_heartbeat_that_lay_in_a_buffer_is_as_old_as_it_is() {
        let mut clock = StreamClock::starting_at(Moment::from_bits(0));
        assert_eq!(clock.sent_at(1000, Moment::from_bits(600 * SECOND)).to_bits(), SECOND + 1000);
    }

    #[test]
    fn a_slow_server_clock_does_not_add_up_to_staleness() {
        let mut clock = StreamClock::starting_at(Moment::from_bits(0));
        let day =
            (1..=86_400).map(|second| clock.sent_at(second * 9998 / 10, Moment::from_bits(second * SECOND)));
        assert!(day.last().unwrap().to_bits() > 86_400 * SECOND - 2000);
    }
}
