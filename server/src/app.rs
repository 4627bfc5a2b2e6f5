//! What every front end shares. gRPC, AuthZEN and the console all reach realms through here, so
//! they all meet the same permissions and the same bound on staleness.

use std::sync::Arc;
use std::time::Duration;

use gacl_proto::Reason;
use gacl_proto::clock::Moment;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::DecisionLog;
use crate::admission::Tokens;
use crate::base::Error;
use crate::base::metrics::Metrics;
use crate::base::pool::Pool;
use crate::committer::Committer;
use crate::connection::tls::Certificates;
use crate::realm::{Freshness, Realm, Realms, Watchers};

/// How long a call waits for this server to catch up with its source.
pub(crate) const CATCH_UP_TIME: Duration = Duration::from_secs(3);

pub(crate) struct App {
    pub(crate) role: Role,
    pub(crate) realms: Arc<Realms>,
    /// When this server last knew that `realms` names every realm that there is. Each realm has its own
    /// freshness for its content.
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

impl App {
    pub(crate) fn committer(&self) -> Result<&Committer, Error> {
        match &self.role {
            Role::Committer(committer) => Ok(committer),
            Role::Follower { upstream, .. } => {
                let message = format!("this server is a follower, without writes or history; ask {upstream}");
                Err(Error::failed_precondition(message).with_reason(Reason::Follower))
            }
        }
    }

    /// A replica stops answering on NOT_FOUND, so that is said only of a list that is known to be current.
    pub(crate) async fn find_realm(&self, name: &str) -> Result<Arc<Realm>, Error> {
        self.confirm_current(&self.freshness, || self.realms.get(name).is_some()).await?;
        self.realms.get(name).ok_or_else(|| Error::realm_not_found(name))
    }

    /// Waits until this server has all that its source had at the call, or until `is_enough`.
    pub(crate) async fn confirm_current(
        &self,
        freshness: &Freshness,
        is_enough: impl Fn() -> bool,
    ) -> Result<(), Error> {
        // The margin covers the error in a follower's estimate of when a heartbeat was sent.
        let since = Moment::now();
        let margin = Duration::from_millis(10);
        while !matches!(freshness, Freshness::Always)
            && !is_enough()
            && freshness.instant() < Some(since + margin)
        {
            if since.elapsed() > CATCH_UP_TIME {
                return Err(Error::unavailable("this server is not in sync with its database or upstream"));
            }
            self.ask_source();
            tokio::time::sleep(margin).await;
        }
        Ok(())
    }

    pub(crate) fn ask_source(&self) {
        match &self.role {
            Role::Committer(committer) => committer.sync_soon(),
            Role::Follower { list_realms_now, .. } => list_realms_now.notify_one(),
        }
    }

    pub(crate) fn require_fresh(&self, freshness: &Freshness) -> Result<(), Error> {
        match freshness.staleness() {
            Duration::MAX => Err(Error::unavailable("this server has not synced yet, or must sync again")),
            staleness if staleness > self.max_staleness => Err(Error::unavailable(format!(
                "this server was last known to be current {staleness:.1?} ago, which is past its bound"
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn require_ready(&self) -> Result<(), Error> {
        if self.stopping.is_cancelled() {
            return Err(Error::unavailable("the server is shutting down"));
        }
        self.require_fresh(&self.freshness)?;
        let realms = self.realms.all();
        if realms.is_empty() {
            return Err(Error::unavailable(
                "this server has no realm; a follower's token must be able to read one",
            ));
        }
        for realm in realms.values() {
            self.require_fresh(&realm.freshness)?;
        }
        Ok(())
    }
}
