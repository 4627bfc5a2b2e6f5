//! Turns one stream's messages into whole revisions, and refuses any that is out of place.

use std::time::Duration;

use gacl_engine::{Change, Draft, Policy};
use gacl_proto::clock::Moment;
use gacl_proto::lazy::LazyResponse;
use gacl_proto::v1::{self, Position, WatchEvent};
use prost::Message;
use prost::bytes::Bytes;

use super::shared::Shared;
use super::state::SyncError;
use super::stream_clock::StreamClock;
use crate::Error;
use crate::client::receive;

pub(super) struct Assembler<'a> {
    shared: &'a Shared,
    clock: StreamClock,
    partial: Option<Partial>,
}

/// A snapshot or an update that is not yet whole. It is built aside, and dropped if the stream breaks.
struct Partial {
    event: WatchEvent,
    position: Position,
    next_part: u32,
    draft: Draft,
    /// Kept only if someone listens.
    changes: Option<Vec<Change>>,
}

impl Partial {
    /// Decodes a few changes at a time, so that they are still in the processor's cache when they are applied.
    fn apply(&mut self, encoded: &[Bytes]) -> Result<(), Error> {
        let mut changes: Vec<Change> = Vec::new();
        for some in encoded.chunks(8) {
            changes.clear();
            for change in some {
                changes.push(receive(v1::Change::decode(&change[..]).map_err(Error::bad_reply)?)?);
            }
            self.draft.apply_all(&changes).map_err(Error::bad_reply)?;
            if let Some(all) = &mut self.changes {
                all.append(&mut changes);
            }
        }
        self.next_part += 1;
        Ok(())
    }
}

fn malformed(fault: impl std::fmt::Display) -> SyncError {
    SyncError::Assemble(Error::bad_reply(fault))
}

impl<'a> Assembler<'a> {
    pub(super) fn new(shared: &'a Shared) -> Self {
        Self { shared, clock: StreamClock::starting_at(Moment::now()), partial: None }
    }

    pub(super) fn position(&self) -> Option<Position> {
        let current = self.shared.current.load();
        current.tag.map(|tag| Position { revision: current.policy.revision(), tag })
    }

    /// Returns whether the server confirmed what the replica now holds.
    pub(super) fn accept(
        &mut self,
        LazyResponse { head: message, changes }: LazyResponse,
    ) -> Result<bool, SyncError> {
        Error::require_feature_level(message.feature_level).map_err(SyncError::Assemble)?;
        let event = message.event();
        let position = message.position.ok_or_else(|| malformed("it has no position"))?;
        let sent_at = self.clock.sent_at(message.sent_at_millis, Moment::now());
        let confirmed_at = message.staleness_millis.map(|millis| sent_at - Duration::from_millis(millis));
        let held = self.position();
        let is_next_revision = held.and_then(|held| held.revision.checked_add(1)) == Some(position.revision);

        let mut partial = match (self.partial.take(), event, message.part) {
            (Some(partial), _, part)
                if (partial.event, partial.position, partial.next_part) == (event, position, part) =>
            {
                partial
            }
            (None, WatchEvent::Heartbeat, 0) if held == Some(position) => {
                let digest = self.shared.current.load().policy.digest();
                Error::require_digest(digest, message.digest).map_err(SyncError::Verify)?;
                if let Some(confirmed_at) = confirmed_at {
                    self.shared.confirm(confirmed_at);
                }
                return Ok(confirmed_at.is_some());
            }
            (None, WatchEvent::Snapshot, 0) => {
                Partial { event, position, next_part: 0, draft: Policy::default().draft(), changes: None }
            }
            (None, WatchEvent::Update, 0) if is_next_revision => {
                let draft = self.shared.current.load().policy.draft();
                Partial {
                    event,
                    position,
                    next_part: 0,
                    draft,
                    changes: self.shared.has_subscribers().then(Vec::new),
                }
            }
            (.., part) => {
                return Err(malformed(format!(
                    "part {part} of {event:?} {} is out of order",
                    position.revision
                )));
            }
        };
        partial.apply(&changes).map_err(SyncError::Assemble)?;
        if !message.is_last {
            self.partial = Some(partial);
            return Ok(false);
        }

        // A snapshot stands by itself. After an update, the fault may as well lie in the policy that it was applied to.
        let phase = if event == WatchEvent::Update { SyncError::Verify } else { SyncError::Assemble };
        Error::require_digest(partial.draft.digest(), message.digest).map_err(phase)?;
        let policy = partial.draft.finish(position.revision).map_err(malformed)?;
        self.shared.publish(policy, position.tag, partial.changes, confirmed_at);
        Ok(confirmed_at.is_some())
    }
}

#[cfg(test)]
mod tests {
    use gacl_engine::{Entity, Kind, Record};
    use gacl_proto::IntoProto;

    use super::*;

    fn message(event: WatchEvent, revision: u64, part: u32, is_last: bool) -> LazyResponse {
        let put = Change::Put(Record::Entity(Entity::subject(format!("s{revision}.{part}"))));
        let position = Some(Position { revision, tag: revision });
        let head = v1::WatchResponse {
            feature_level: 1,
            event: event.into(),
            position,
            changes: Vec::new(),
            part,
            is_last,
            sent_at_millis: 0,
            staleness_millis: Some(0),
            digest: None,
        };
        LazyResponse { head, changes: vec![IntoProto::<v1::Change>::into_proto(put).encode_to_vec().into()] }
    }

    fn synced() -> Shared {
        let shared = Shared::new(Some(Duration::from_secs(60)));
        Assembler::new(&shared).accept(message(WatchEvent::Snapshot, 5, 0, true)).unwrap();
        shared
    }

    fn subjects(shared: &Shared) -> usize {
        shared.current.load().policy.count(Kind::Subject)
    }

    #[test]
    fn a_revision_takes_effect_only_when_whole() {
        let shared = synced();
        let mut assembler = Assembler::new(&shared);
        assembler.accept(message(WatchEvent::Update, 6, 0, false)).unwrap();
        assert_eq!(subjects(&shared), 1);
        assembler.accept(message(WatchEvent::Update, 6, 1, true)).unwrap();
        assert_eq!(subjects(&shared), 3);
    }

    #[test]
    fn a_gap_a_repeat_a_lost_part_and_a_heartbeat_ahead_are_refused() {
        let shared = synced();
        for (event, revision, part) in [
            (WatchEvent::Update, 7, 0),
            (WatchEvent::Update, 5, 0),
            (WatchEvent::Update, 6, 1),
            (WatchEvent::Heartbeat, 6, 0),
        ] {
            assert!(Assembler::new(&shared).accept(message(event, revision, part, true)).is_err());
        }
        assert_eq!(subjects(&shared), 1);
    }

    #[test]
    fn what_does_not_match_its_digest_is_never_answered_from() {
        for (event, revision, stays_usable) in [
            (WatchEvent::Snapshot, 6, true),
            (WatchEvent::Update, 6, false),
            (WatchEvent::Heartbeat, 5, false),
        ] {
            let shared = synced();
            let mut wrong = message(event, revision, 0, true);
            wrong.head.digest = Some(1);
            let error = Assembler::new(&shared).accept(wrong).unwrap_err();
            assert!(matches!(error.cause(), Error::Server(_)));
            shared.report(error);
            assert_eq!(
                (shared.current.load().policy.revision(), shared.require_usable().is_ok()),
                (5, stays_usable)
            );
        }
    }

    #[test]
    fn a_higher_feature_level_stops_the_replica() {
        let shared = synced();
        let mut newer = message(WatchEvent::Update, 6, 0, true);
        newer.head.feature_level = 4;
        shared.report(Assembler::new(&shared).accept(newer).unwrap_err());
        shared.report(SyncError::Connect(Error::Unavailable("a later failure does not hide it".into())));
        assert!(shared.require_usable().unwrap_err().to_string().contains("needs feature level 4"));
    }

    #[test]
    fn a_servers_own_staleness_counts_against_the_bound() {
        let shared = Shared::new(Some(Duration::from_secs(60)));
        let mut stale = message(WatchEvent::Snapshot, 5, 0, true);
        stale.head.staleness_millis = Some(61_000);
        Assembler::new(&shared).accept(stale).unwrap();
        assert!(matches!(shared.require_usable(), Err(Error::Stale { .. })));
    }
}
