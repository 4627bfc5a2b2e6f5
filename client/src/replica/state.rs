//! Whether a replica may answer from the policy that it holds, as a state machine.
//!
//! A *confirmation* is a server's word that this policy was current at some moment. It comes with each
//! heartbeat, and with an update or a snapshot that brings the replica level. A replica answers until its
//! last confirmation is older than its bound, unless it has reason to believe that the policy is wrong.

use std::time::Duration;

use gacl_proto::clock::Moment;

use crate::Error;

#[derive(Clone, Debug)]
pub(super) enum State {
    /// No policy has been confirmed yet. It answers nothing.
    Starting,
    /// The stream is sound. It answers.
    Following { confirmed_at: Moment },
    /// The stream broke. It answers within its bound, and resumes where it was.
    CutOff { confirmed_at: Moment, cause: Error },
    /// The server sent something that could not be applied, and would send it again if the replica
    /// resumed. The policy is sound, so it answers within its bound, and asks for a snapshot.
    Stuck { confirmed_at: Moment, cause: Error },
    /// The policy is not the one that the server has for its revision. It answers nothing, and asks for a snapshot.
    Diverged { confirmed_at: Moment, since: Moment, cause: Error },
    /// The realm is deleted, or has moved to a feature level that this client would misread. It answers nothing.
    Outdated { confirmed_at: Moment, since: Moment, cause: Error },
}

pub(super) enum Event {
    Confirmed(Moment),
    Failed(SyncError),
}

/// Why a stream ended, by the phase that failed.
#[derive(Clone, Debug)]
pub(super) enum SyncError {
    /// No connection was made.
    Connect(Error),
    /// The server did not start the stream.
    Subscribe(Error),
    /// The stream broke, fell silent, or came from a server that is stale itself.
    Receive(Error),
    /// A message was malformed or out of place, or a snapshot did not match its own digest.
    Assemble(Error),
    /// The policy at hand, or an update made of it, did not match the server's digest.
    Verify(Error),
}

impl SyncError {
    pub(super) fn cause(&self) -> &Error {
        let (Self::Connect(cause)
        | Self::Subscribe(cause)
        | Self::Receive(cause)
        | Self::Assemble(cause)
        | Self::Verify(cause)) = self;
        cause
    }

    /// Whether it says that the policy at hand is out of date, and that no update will mend that.
    pub(super) fn outdates_the_policy(&self) -> bool {
        matches!(self.cause(), Error::RealmNotFound(_) | Error::TooOld(_))
    }
}

impl State {
    pub(super) fn step(self, event: Event, now: Moment) -> Self {
        let confirmed_at = self.confirmed_at();
        match (self, event) {
            // A server that lags may still vouch for what the replica has since found to be wrong.
            (state @ (Self::Diverged { since, .. } | Self::Outdated { since, .. }), Event::Confirmed(at))
                if at <= since =>
            {
                state
            }
            (_, Event::Confirmed(at)) => Self::Following { confirmed_at: confirmed_at.max(at) },

            (_, Event::Failed(error)) if error.outdates_the_policy() => {
                Self::Outdated { confirmed_at, since: now, cause: error.cause().clone() }
            }
            (_, Event::Failed(SyncError::Verify(cause))) => {
                Self::Diverged { confirmed_at, since: now, cause }
            }
            (Self::Outdated { since, .. }, Event::Failed(SyncError::Assemble(cause))) => {
                Self::Diverged { confirmed_at, since, cause }
            }
            (Self::Following { .. } | Self::CutOff { .. }, Event::Failed(SyncError::Assemble(cause))) => {
                Self::Stuck { confirmed_at, cause }
            }

            // Any other failure only changes what a cut-off replica gives as the reason.
            (state @ (Self::Starting | Self::Outdated { .. }), Event::Failed(_)) => state,
            (Self::Following { .. } | Self::CutOff { .. }, Event::Failed(error)) => {
                Self::CutOff { confirmed_at, cause: error.cause().clone() }
            }
            (Self::Stuck { .. }, Event::Failed(error)) => {
                Self::Stuck { confirmed_at, cause: error.cause().clone() }
            }
            (Self::Diverged { since, .. }, Event::Failed(error)) => {
                Self::Diverged { confirmed_at, since, cause: error.cause().clone() }
            }
        }
    }

    pub(super) fn confirmed_at(&self) -> Moment {
        match self {
            Self::Starting => Moment::MIN,
            Self::Following { confirmed_at }
            | Self::CutOff { confirmed_at, .. }
            | Self::Stuck { confirmed_at, .. }
            | Self::Diverged { confirmed_at, .. }
            | Self::Outdated { confirmed_at, .. } => *confirmed_at,
        }
    }

    /// The moment from which it no longer answers. Without a bound, that may be never.
    pub(super) fn usable_until(&self, max_staleness: Option<Duration>) -> Moment {
        match self {
            Self::Following { confirmed_at }
            | Self::CutOff { confirmed_at, .. }
            | Self::Stuck { confirmed_at, .. } => {
                max_staleness.map_or(Moment::MAX, |bound| *confirmed_at + bound)
            }
            Self::Starting | Self::Diverged { .. } | Self::Outdated { .. } => Moment::MIN,
        }
    }

    pub(super) fn needs_snapshot(&self) -> bool {
        matches!(self, Self::Stuck { .. } | Self::Diverged { .. })
    }

    /// What a check fails with, once it does.
    pub(super) fn refusal(&self) -> Error {
        let cause = match self {
            Self::Outdated { cause, .. } => return cause.clone(),
            Self::CutOff { cause, .. } | Self::Stuck { cause, .. } | Self::Diverged { cause, .. } => {
                cause.to_string()
            }
            Self::Starting | Self::Following { .. } => "its server has confirmed nothing newer".to_owned(),
        };
        Error::Stale { staleness: self.confirmed_at().elapsed(), cause }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(micros: u64) -> Moment {
        Moment::from_bits(micros)
    }

    fn failed(state: State, phase: fn(Error) -> SyncError, now: u64) -> State {
        state.step(Event::Failed(phase(Error::Unavailable("it failed".to_owned()))), at(now))
    }

    #[test]
    fn a_replica_that_has_diverged_answers_again_only_on_a_later_confirmation() {
        let diverged = failed(State::Following { confirmed_at: at(1) }, SyncError::Verify, 5);
        let still = failed(diverged, SyncError::Connect, 6).step(Event::Confirmed(at(4)), at(7));
        assert_eq!((still.usable_until(None), still.needs_snapshot()), (Moment::MIN, true));
        let mended = still.step(Event::Confirmed(at(8)), at(9));
        assert_eq!((mended.usable_until(None), mended.needs_snapshot()), (Moment::MAX, false));
    }

    #[test]
    fn a_replica_that_is_stuck_answers_within_its_bound_and_goes_on_asking_for_a_snapshot() {
        let stuck = failed(
            failed(State::Following { confirmed_at: at(1) }, SyncError::Assemble, 2),
            SyncError::Connect,
            3,
        );
        assert_eq!(
            (stuck.usable_until(Some(Duration::from_micros(10))), stuck.needs_snapshot()),
            (at(11), true)
        );
    }
}
