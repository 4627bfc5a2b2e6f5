//! One watcher's stream. It pulls from the realm at its own pace, so a slow one holds up nobody
//! and has no queue: it catches up from the journal, or gets a snapshot.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use gacl_engine::Change;
use gacl_proto::clock::Moment;
use gacl_proto::v1::{self, Position, WatchEvent, WatchResponse};
use gacl_proto::{IntoProto, in_parts_of};
use tonic::Status;

use super::streams::Outlet;
use crate::app::App;
use crate::realm::{Connected, Next, Realm, Recent, Watcher};
use crate::store::decode_changes;

/// Decoded, a part is ten times as large, and should still fit the processor's cache.
const PART_BYTES: usize = 16 * 1024;
/// What one watcher holds of the stored journal at a time, packs included.
const STORED_BYTES: u64 = 4 << 20;

pub(crate) struct Feed {
    app: Arc<App>,
    watcher: Connected,
    outlet: Outlet<WatchResponse>,
    started: Moment,
    position: Option<Position>,
    /// Of the policy at the position, or of the event being sent.
    feature_level: u32,
    digest: Option<u64>,
}

impl Feed {
    pub(crate) fn new(
        app: Arc<App>,
        watcher: Watcher,
        position: Option<Position>,
        outlet: Outlet<WatchResponse>,
        started: Moment,
    ) -> Self {
        let watcher = app.watchers.connect(watcher);
        Self { app, watcher, outlet, started, position, feature_level: 1, digest: None }
    }

    pub(crate) async fn run(mut self, heartbeat: Duration) -> Result<(), Status> {
        loop {
            let realm = self.app.find_realm(&self.watcher.realm).await?;
            self.follow(&realm, heartbeat).await?;
        }
    }

    /// Returns when the realm is closed.
    async fn follow(&mut self, realm: &Arc<Realm>, heartbeat: Duration) -> Result<(), Status> {
        let mut published = realm.subscribe();
        let mut heartbeats = tokio::time::interval_at(tokio::time::Instant::now() + heartbeat, heartbeat);
        heartbeats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut heartbeat_is_due = true;
        loop {
            self.app.require_fresh(&realm.freshness)?;
            published.mark_unchanged();
            // Read before the realm is, so that it never vouches for more than was looked at.
            let fresh_at = realm.freshness.instant();
            match realm.next_after(self.position) {
                Next::Closed => return Ok(()),
                Next::UpToDate if heartbeat_is_due => {
                    let state = realm.state.load_full();
                    if Some(state.position()) == self.position {
                        self.feature_level = state.policy.feature_level();
                        self.digest = Some(state.policy.digest());
                    }

                    self.send(
                        WatchEvent::Heartbeat,
                        self.position.unwrap_or_default(),
                        [].into_iter(),
                        fresh_at,
                    )
                    .await?;
                }
                Next::UpToDate => {
                    heartbeat_is_due = tokio::select! {
                        _ = published.changed() => false,
                        _ = heartbeats.tick() => true,
                    };
                    continue;
                }
                Next::Recent(revisions) => {
                    for (index, recent) in revisions.iter().enumerate() {
                        self.send_update(recent, fresh_at.filter(|_| index + 1 == revisions.len())).await?;
                    }
                }
                Next::Stored(last) if self.send_stored(realm, last).await? => {}
                Next::Stored(_) | Next::Snapshot => self.send_snapshot(realm).await?,
            }
            heartbeat_is_due = false;
        }
    }

    /// False if the store no longer has what follows the position.
    async fn send_stored(&mut self, realm: &Realm, last: u64) -> Result<bool, Status> {
        let (Ok(committer), Some(start)) = (self.app.committer(), self.position) else { return Ok(false) };
        let store = committer.store.clone();
        let id = realm.id;
        let entries = self
            .app
            .upkeep
            .run(move || {
                let entries = store.entries(id, start.revision + 1..=last)?;
                let mut bytes = 0;
                let some = entries.into_iter().take_while(|entry| {
                    let before = bytes;
                    bytes += entry.header.bytes;
                    before < STORED_BYTES
                });
                Ok(some.map_while(|entry| entry.with_changes(&*store).ok()).collect::<Vec<_>>())
            })
            .await
            .unwrap_or_default();
        for recent in entries.into_iter().map(Recent::from) {
            if Some(recent.parent) != self.position {
                break;
            }
            self.send_update(&recent, None).await?;
        }
        Ok(self.position != Some(start))
    }

    async fn send_snapshot(&mut self, realm: &Arc<Realm>) -> Result<(), Status> {
        if self.position.is_some() {
            // The watcher may have come from a server that is ahead of this one, and must not be taken back in time.
            let needs_no_snapshot =
                || matches!(realm.next_after(self.position), Next::UpToDate | Next::Recent(_) | Next::Closed);
            self.app.confirm_current(&realm.freshness, needs_no_snapshot).await?;
            if needs_no_snapshot() {
                return Ok(());
            }
        }
        let fresh_at = realm.freshness.instant();
        let state = realm.state.load_full();
        if matches!(realm.next_after(None), Next::Closed) {
            return Ok(());
        }
        self.app.metrics.count_snapshot(self.position.is_some());
        self.feature_level = state.policy.feature_level();
        self.digest = Some(state.policy.digest());
        let puts = state.policy.records().map(|record| Change::Put(record).into_proto());
        self.send(WatchEvent::Snapshot, state.position(), puts, fresh_at).await
    }

    async fn send_update(&mut self, recent: &Recent, fresh_at: Option<Moment>) -> Result<(), Status> {
        // An empty change in place of a damaged one makes the watcher refuse the whole revision.
        let changes = decode_changes(recent.changes.clone()).map(Result::unwrap_or_default);
        self.feature_level = recent.feature_level;
        self.digest = recent.digest;
        self.send(WatchEvent::Update, recent.position, changes, fresh_at).await
    }

    async fn send(
        &mut self,
        event: WatchEvent,
        position: Position,
        changes: impl Iterator<Item = v1::Change>,
        fresh_at: Option<Moment>,
    ) -> Result<(), Status> {
        for (part, (changes, is_last)) in (0..).zip(in_parts_of(PART_BYTES, changes)) {
            let now = Moment::now();
            let message = WatchResponse {
                feature_level: self.feature_level,
                digest: self.digest,
                event: event.into(),
                position: Some(position),
                changes,
                part,
                is_last,
                sent_at_millis: (now - self.started).as_millis() as u64,
                staleness_millis: fresh_at.map(|fresh_at| (now - fresh_at).as_millis() as u64),
            };
            self.outlet.send(message).await?;
        }
        self.position = Some(position);
        self.watcher.last_sent.store(position.revision, Ordering::Relaxed);
        Ok(())
    }
}
