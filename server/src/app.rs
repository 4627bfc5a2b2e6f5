//! What every front end shares. gRPC, AuthZEN and the console all reach realms through here, so
//! they all meet the same permissions and the same bound on staleness.

use std::sync::Arc;
use std::time::Duration;

use gacl_client::clock::Moment;
use gacl_engine::{Check, Decision, Policy};
use gacl_proto::{Reason, to_status};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use crate::auth::{Caller, Tokens};
use crate::committer::Committer;
use crate::metrics::Metrics;
use crate::pool::Pool;
use crate::realm::{Freshness, Realm, Realms, State, realm_name};
use crate::tls::Certificates;
use crate::watchers::Watchers;
use crate::{DecisionLog, Scope};

/// How long a call waits for this server to catch up with its source.
const CATCH_UP_TIME: Duration = Duration::from_secs(3);

pub(crate) struct App {
    pub(crate) role: Role,
    pub(crate) realms: Arc<Realms>,
    /// Of the list of realms.
    pub(crate) freshness: Arc<Freshness>,
    pub(crate) max_staleness: Duration,
    pub(crate) tokens: Tokens,
    pub(crate) watchers: Watchers,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) decision_log: DecisionLog,
    pub(crate) certificates: Option<Arc<Certificates>>,
    /// For replies to writes, and for watchers that lag, so that no flood of reads holds them up.
    pub(crate) upkeep: Pool,
    pub(crate) stopping: CancellationToken,
}

pub(crate) enum Role {
    Committer(Committer),
    Follower { upstream: String, list_realms_now: Arc<Notify> },
}

/// A realm at one revision, for a caller who may see it.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) realm: Arc<Realm>,
    pub(crate) state: Arc<State>,
    slow_reads: Arc<Pool>,
}

impl View {
    /// Runs work that may take long off the threads that serve checks, in its caller's turn.
    pub(crate) async fn slowly<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Status> + Send + 'static,
    ) -> Result<T, Status> {
        self.slow_reads.run(work).await
    }

    /// As `slowly`, for a question to the engine.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Policy) -> Result<T, gacl_engine::Error> + Send + 'static,
    ) -> Result<T, Status> {
        let state = self.state.clone();
        self.slowly(move || ask(&state.policy).map_err(to_status)).await
    }
}

impl std::ops::Deref for View {
    type Target = Policy;

    fn deref(&self) -> &Policy {
        &self.state.policy
    }
}

impl App {
    pub(crate) fn committer(&self) -> Result<&Committer, Status> {
        match &self.role {
            Role::Committer(committer) => Ok(committer),
            Role::Follower { upstream, .. } => Err(Reason::Follower.status(
                Code::FailedPrecondition,
                format!("this server is a follower, without writes or history; ask {upstream}"),
            )),
        }
    }

    pub(crate) async fn view(
        &self,
        caller: &Caller,
        scope: Scope,
        realm: &str,
        at_least: u64,
    ) -> Result<View, Status> {
        let name = realm_name(realm)?;
        caller.require(scope, name)?;
        let slow_reads = caller.allowance.slow_reads.clone();
        if let Some(realm) = self.realms.get(name) {
            self.require_fresh(&realm.freshness)?;
            let state = realm.state.load_full();
            if state.policy.revision() >= at_least {
                return Ok(View { realm, state, slow_reads });
            }
        }
        // Boxed, to keep the future of the common case small.
        Box::pin(self.wait_for(name, at_least, slow_reads)).await
    }

    async fn wait_for(&self, name: &str, revision: u64, slow_reads: Arc<Pool>) -> Result<View, Status> {
        let since = Moment::now();
        loop {
            let realm = self.find_realm(name).await?;
            self.require_fresh(&realm.freshness)?;
            let mut published = realm.subscribe();
            let state = realm.state.load_full();
            let current = state.policy.revision();
            if current >= revision {
                return Ok(View { realm, state, slow_reads });
            }
            self.ask_source();
            if !*published.borrow()
                && tokio::time::timeout(since + CATCH_UP_TIME - Moment::now(), published.changed())
                    .await
                    .is_err()
            {
                let message =
                    format!("at_least: the realm is at revision {current} here, not yet at {revision}");
                return Err(if realm.freshness.instant() > Some(since) {
                    Reason::RevisionNotReached.status(Code::FailedPrecondition, message)
                } else {
                    Status::unavailable(message)
                });
            }
        }
    }

    /// A replica stops answering on NOT_FOUND, so that is said only of a list that is known to be current.
    pub(crate) async fn find_realm(&self, name: &str) -> Result<Arc<Realm>, Status> {
        self.confirm_current(&self.freshness, || self.realms.get(name).is_some()).await?;
        self.realms.get(name).ok_or_else(|| gacl_proto::realm_not_found(name))
    }

    /// Waits until this server has all that its source had at the call, or until `is_enough`.
    pub(crate) async fn confirm_current(
        &self,
        freshness: &Freshness,
        is_enough: impl Fn() -> bool,
    ) -> Result<(), Status> {
        // The margin covers the error in a follower's estimate of when a heartbeat was sent.
        let (since, margin) = (Moment::now(), Duration::from_millis(10));
        while !matches!(freshness, Freshness::Always)
            && !is_enough()
            && freshness.instant() < Some(since + margin)
        {
            if since.elapsed() > CATCH_UP_TIME {
                return Err(Status::unavailable("this server is not in sync with its database or upstream"));
            }
            self.ask_source();
            tokio::time::sleep(margin).await;
        }
        Ok(())
    }

    fn ask_source(&self) {
        match &self.role {
            Role::Committer(committer) => committer.catch_up_soon(),
            Role::Follower { list_realms_now, .. } => list_realms_now.notify_one(),
        }
    }

    pub(crate) fn require_fresh(&self, freshness: &Freshness) -> Result<(), Status> {
        match freshness.staleness() {
            Duration::MAX => Err(Status::unavailable("this server has not synced yet, or must sync again")),
            staleness if staleness > self.max_staleness => Err(Status::unavailable(format!(
                "this server was last known to be current {staleness:.1?} ago, which is past its bound"
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn require_ready(&self) -> Result<(), Status> {
        if self.stopping.is_cancelled() {
            return Err(Status::unavailable("the server is shutting down"));
        }
        self.require_fresh(&self.freshness)?;
        let realms = self.realms.all();
        if realms.is_empty() {
            return Err(Status::unavailable(
                "this server has no realm; a follower's token must be able to read one",
            ));
        }
        realms.values().try_for_each(|realm| self.require_fresh(&realm.freshness))
    }

    pub(crate) fn check(&self, caller: &Caller, view: &View, check: Check<'_>) -> Result<Decision, Status> {
        let since = std::time::Instant::now();
        let decision = view.check(check).map_err(|error| self.refuse_check(error))?;
        self.metrics.check_time.observe(since.elapsed().as_secs_f64());
        self.record(caller, view, &[check], std::slice::from_ref(&decision));
        Ok(decision)
    }

    pub(crate) fn batch_check(
        &self,
        caller: &Caller,
        view: &View,
        checks: &[Check<'_>],
    ) -> Result<Vec<Decision>, Status> {
        let decisions = view.batch_check(checks).map_err(|error| self.refuse_check(error))?;
        require_sendable(decisions.iter().map(reply_bytes).sum())?;
        self.record(caller, view, checks, &decisions);
        Ok(decisions)
    }

    fn refuse_check(&self, error: gacl_engine::Error) -> Status {
        self.metrics.count_malformed_check();
        to_status(error)
    }

    fn record(&self, caller: &Caller, view: &View, checks: &[Check<'_>], decisions: &[Decision]) {
        self.metrics.count_decisions(decisions);
        if self.decision_log == DecisionLog::Off {
            return;
        }
        for (check, decision) in checks
            .iter()
            .zip(decisions)
            .filter(|(_, decision)| !decision.allowed || self.decision_log == DecisionLog::All)
        {
            tracing::info!(
                target: "gacl::decision",
                realm = view.realm.name,
                caller = caller.name(),
                subject = check.subject,
                action = check.action,
                resource = check.resource,
                allowed = decision.allowed,
                rule = decision.rule.as_deref(),
                revision = decision.revision,
                condition_error = decision.condition_error.as_deref(),
                "decision"
            );
        }
    }
}

/// At least what a decision takes in a reply.
pub(crate) fn reply_bytes(decision: &Decision) -> usize {
    [decision.rule.as_deref(), decision.value.as_deref(), decision.condition_error.as_deref()]
        .into_iter()
        .flatten()
        .map(str::len)
        .sum::<usize>()
        + 32
}

pub(crate) fn require_sendable(bytes: usize) -> Result<(), Status> {
    if bytes > gacl_proto::REPLY_BYTES {
        return Err(Status::invalid_argument(
            "with its rules' values, the reply would have more than 64 MiB; ask for fewer checks at once",
        ));
    }
    Ok(())
}
