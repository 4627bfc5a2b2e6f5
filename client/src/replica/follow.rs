//! The replica's task: watch one endpoint until that fails, then back off and try the next.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use gacl_proto::v1::WatchRequest;
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::assembler::Assembler;
use super::shared::Shared;
use super::state::SyncError;
use crate::connection::connect;
use crate::{Config, Error};

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// A server that is this stale has lost its own source, so another one is worth a try.
const SERVER_STALENESS: Duration = Duration::from_secs(10);

struct Task {
    config: Config,
    shared: Arc<Shared>,
    /// Where `Replica::connect` waits, until it has been answered.
    connecting: Option<oneshot::Sender<Result<(), Error>>>,
    /// Attempts since a server last confirmed the policy.
    failures: usize,
}

/// Returns only if the replica fails to start.
pub(super) async fn run(config: Config, shared: Arc<Shared>, connecting: oneshot::Sender<Result<(), Error>>) {
    let endpoints = config.endpoints.clone();
    let since = Instant::now();
    let mut task = Task { config, shared, connecting: Some(connecting), failures: 0 };
    for endpoint in endpoints.iter().cycle() {
        let Err(failure) = task.watch(endpoint).await;
        let error = failure.cause().clone();
        task.failures += 1;
        task.shared.report(failure.clone());
        if let Some(path) = task.config.cache_file.as_ref().filter(|_| failure.outdates_the_policy()) {
            let _ = std::fs::remove_file(path);
        }
        let has_tried_all = task.failures.is_multiple_of(endpoints.len());
        if task.connecting.is_none() {
            if task.failures == 1 {
                tracing::warn!(realm = task.config.realm, error = ?error.to_string(), "the replica lost its server, and is reconnecting");
            }
        } else if has_tried_all || matches!(error, Error::Config(_)) {
            let is_transient = matches!(error, Error::Unavailable(_));
            if is_transient && task.shared.require_usable().is_ok() {
                tracing::warn!(error = ?error.to_string(), "no server answers, so the replica starts from its cache");
                task.finish_connecting(Ok(()));
            } else if !is_transient || since.elapsed() >= task.config.connect_timeout {
                return task.finish_connecting(Err(error));
            }
        }
        if has_tried_all {
            sleep(backoff(task.failures / endpoints.len())).await;
        }
    }
}

/// It doubles with each round of the endpoints. The jitter keeps a server's replicas from coming back at once.
fn backoff(rounds: usize) -> Duration {
    LONGEST_BACKOFF.min(FIRST_BACKOFF * (1 << rounds.min(10))).mul_f64(0.5 + fastrand::f64() / 2.0)
}

impl Task {
    fn finish_connecting(&mut self, result: Result<(), Error>) {
        if let Some(connecting) = self.connecting.take() {
            let _ = connecting.send(result);
        }
    }

    fn bound(&self) -> Duration {
        self.shared.max_staleness.unwrap_or(Duration::MAX)
    }

    /// Follows one endpoint until that fails.
    async fn watch(&mut self, endpoint: &str) -> Result<Infallible, SyncError> {
        let shared = self.shared.clone();
        let silence = self.config.silence_timeout;
        let patience = self.config.connect_timeout.max(silence);
        let unavailable = |why: &str| Error::Unavailable(format!("{endpoint}: {why}"));

        // A new connection each time, since the old one may be the one that went silent.
        let transport = match timeout(patience, connect(endpoint, &self.config)).await {
            Ok(connected) => connected.map_err(SyncError::Connect)?,
            Err(_) => return Err(SyncError::Connect(unavailable("it does not answer"))),
        };

        // Its clock starts only now, or the time to connect would count as staleness.
        let mut assembler = Assembler::new(&shared);
        let held = assembler.position();
        let request = WatchRequest {
            realm: self.config.realm.clone(),
            after: if shared.needs_snapshot() { held.map(|held| held.asking_for_snapshot()) } else { held },
            heartbeat_millis: (silence.min(self.bound()) / 5).as_millis().clamp(1, 1000) as u32,
        };
        let mut stream = match timeout(patience, gacl_proto::lazy::watch(transport, request)).await {
            Ok(reply) => {
                reply.map_err(|status| SyncError::Subscribe(Error::from_status(&status, endpoint)))?
            }
            Err(_) => return Err(SyncError::Subscribe(unavailable("it does not answer"))),
        };

        loop {
            let message = match timeout(silence, stream.message()).await {
                Ok(Ok(Some(message))) => message,
                Ok(Ok(None)) => return Err(SyncError::Receive(unavailable("the stream ended"))),
                Ok(Err(status)) => return Err(SyncError::Receive(Error::from_status(&status, endpoint))),
                Err(_) => return Err(SyncError::Receive(unavailable("the connection went silent"))),
            };
            let server_staleness = Duration::from_millis(message.head.staleness_millis.unwrap_or(0));
            let is_large = message.changes.len() > 100;
            if assembler.accept(message)? {
                let is_too_stale = self.should_leave(server_staleness);
                if shared.require_usable().is_ok() {
                    self.finish_connecting(Ok(()));
                }
                if is_too_stale {
                    let why = format!("it was last known to be current {server_staleness:.1?} ago");
                    return Err(SyncError::Receive(unavailable(&why)));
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

    /// A stale server is left if the replica could never start from it, or if there is another to try.
    fn should_leave(&self, server_staleness: Duration) -> bool {
        let cannot_start = self.connecting.is_some() && server_staleness >= self.bound();
        let has_choice = self.config.endpoints.len() > 1;
        cannot_start || (has_choice && server_staleness > SERVER_STALENESS.min(self.bound() / 2))
    }
}
