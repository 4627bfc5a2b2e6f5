//! The replica's task: watch one endpoint until that fails, then back off and try the next.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use gacl_proto::v1::{Position, WatchRequest};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::assembler::Assembler;
use super::shared::{Shared, ends_trust};
use crate::connection::connect;
use crate::{Config, Error};

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A server that is this stale has lost its own source, so another one is worth a try.
const SERVER_STALENESS: Duration = Duration::from_secs(10);

struct Follower {
    config: Config,
    shared: Arc<Shared>,
    /// Until `Replica::connect` has returned.
    started: Option<oneshot::Sender<Result<(), Error>>>,
    /// Attempts since a server last vouched for the policy.
    failures: usize,
    /// Set when an update could not be applied, since resuming would bring the same one again.
    needs_snapshot: bool,
}

pub(super) async fn run(config: Config, shared: Arc<Shared>, started: oneshot::Sender<Result<(), Error>>) {
    let (endpoints, since) = (config.endpoints.clone(), Instant::now());
    let mut follower =
        Follower { config, shared, started: Some(started), failures: 0, needs_snapshot: false };
    for endpoint in endpoints.iter().cycle() {
        let Err(error) = follower.watch(endpoint).await;
        follower.failures += 1;
        follower.shared.report(error.clone());
        if let Some(path) = follower.config.cache_file.as_ref().filter(|_| ends_trust(&error)) {
            let _ = std::fs::remove_file(path);
        }
        let (rounds, is_round_over) =
            (follower.failures / endpoints.len(), follower.failures.is_multiple_of(endpoints.len()));
        if follower.started.is_none() {
            if follower.failures == 1 {
                tracing::warn!(realm = follower.config.realm, error = ?error.to_string(), "the replica lost its server, and is reconnecting");
            }
        } else if is_round_over || matches!(error, Error::Config(_)) {
            let is_transient = matches!(error, Error::Unavailable(_));
            if is_transient && follower.shared.require_usable().is_ok() {
                tracing::warn!(error = ?error.to_string(), "no server answers, so the replica starts from its cache");
                follower.start(Ok(()));
            } else if !is_transient || since.elapsed() >= follower.config.connect_timeout {
                return follower.start(Err(error));
            }
        }
        if is_round_over {
            let backoff = LONGEST_BACKOFF.min(FIRST_BACKOFF * (1 << rounds.min(10)));
            sleep(backoff.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }
}

impl Follower {
    fn start(&mut self, result: Result<(), Error>) {
        if let Some(started) = self.started.take() {
            let _ = started.send(result);
        }
    }

    async fn watch(&mut self, endpoint: &str) -> Result<Infallible, Error> {
        let (shared, silence) = (self.shared.clone(), self.config.silence_timeout);
        let bound = shared.max_staleness.unwrap_or(Duration::MAX);
        let unavailable = |why: &str| Error::Unavailable(format!("{endpoint}: {why}"));
        let (patience, silent) =
            (self.config.connect_timeout.max(silence), |_| unavailable("it does not answer"));
        // A new connection each time, since the old one may be the one that went silent.
        let transport = timeout(patience, connect(endpoint, &self.config)).await.map_err(silent)??;
        // Only now, or the time to connect would count as staleness.
        let mut assembler = Assembler::new(&shared);
        // With a wrong tag, rather than no position, a lagging server still knows not to take it back in time.
        let disown = |held: Position| Position { tag: held.tag ^ u64::from(self.needs_snapshot), ..held };
        let request = WatchRequest {
            realm: self.config.realm.clone(),
            after: assembler.position().map(disown),
            heartbeat_millis: (silence.min(bound) / 5).as_millis().clamp(1, 1000) as u32,
        };

        let reply = timeout(patience, gacl_proto::lazy::watch(transport, request)).await.map_err(silent)?;
        let mut stream = reply.map_err(|status| Error::from_status(&status, endpoint))?;
        loop {
            let message = timeout(silence, stream.message())
                .await
                .map_err(|_| unavailable("the connection went silent"))?;
            let message = message
                .map_err(|status| Error::from_status(&status, endpoint))?
                .ok_or_else(|| unavailable("the stream ended"))?;
            let server_staleness = Duration::from_millis(message.head.staleness_millis.unwrap_or(0));
            let is_large = message.changes.len() > 100;
            let accepted = assembler.accept(message);
            self.needs_snapshot |= matches!(accepted, Err(Error::Server(_)));
            if accepted? {
                self.needs_snapshot = false;
                let has_choice = self.config.endpoints.len() > 1;
                let is_stuck = self.started.is_some() && server_staleness >= bound;
                if shared.require_usable().is_ok() {
                    self.start(Ok(()));
                }
                if is_stuck || (has_choice && server_staleness > SERVER_STALENESS.min(bound / 2)) {
                    return Err(unavailable(&format!(
                        "it was last known to be current {server_staleness:.1?} ago"
                    )));
                }
                if std::mem::take(&mut self.failures) > 0 {
                    tracing::info!(realm = self.config.realm, endpoint, "the replica is in sync");
                }
            }
            // This task shares the application's runtime.
            if is_large {
                tokio::task::yield_now().await;
            }
        }
    }
}
