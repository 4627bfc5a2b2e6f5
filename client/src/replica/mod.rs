//! A synced copy of a realm. One task follows the server and swaps in each revision; checks read
//! whichever is current, and never wait.
//!
//! `follow` is that task: it connects, subscribes, and backs off. It hands each message to the `assembler`,
//! which builds a revision aside and publishes it only when it is whole and matches its digest. `state`
//! decides whether the policy may be answered from, `shared` holds the policy and that state for the
//! handles, and `cache` keeps the policy in a file.

mod assembler;
mod cache;
mod follow;
mod shared;
mod state;
mod stream_clock;
mod updates;

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use gacl_engine::{Check, Decision, Dialect, Policy, Sql, Table};
use tokio::task::JoinSet;

use self::shared::Shared;
pub use self::updates::{Update, Updates};
use crate::{Config, Error};

/// A synced copy of a realm that answers checks in this process.
///
/// It reconnects for ever. Cut off, it answers up to its [`max_staleness`](Config::max_staleness),
/// and then with [`Error::Stale`]. Clones are cheap, and dropping the last one stops its task.
#[derive(Clone)]
pub struct Replica {
    shared: Arc<Shared>,
    _tasks: Arc<JoinSet<()>>,
}

impl Replica {
    /// Connects, and returns once synced.
    ///
    /// If no server answers within the [`connect_timeout`](Config::connect_timeout), it fails. With
    /// a [`cache_file`](Config::cache_file) that is recent enough, it starts from that instead.
    pub async fn connect(config: impl Into<Config>) -> Result<Self, Error> {
        Self::connecting(config.into()).await
    }

    /// Boxed, so that the replica's tasks are compiled here and not in each caller's crate.
    #[inline(never)]
    fn connecting(config: Config) -> Pin<Box<dyn Future<Output = Result<Self, Error>> + Send>> {
        Box::pin(Self::start(config))
    }

    async fn start(config: Config) -> Result<Self, Error> {
        let shared = Arc::new(Shared::new(config.max_staleness));
        let mut tasks = JoinSet::new();
        if let Some(path) = &config.cache_file {
            cache::load(path, &config.realm, &shared).await;
        }
        let (started, has_started) = tokio::sync::oneshot::channel();
        tasks.spawn(follow::run(config.clone(), shared.clone(), started));
        has_started.await.map_err(|_| Error::Unavailable("the runtime is shutting down".to_owned()))??;
        if let Some(path) = config.cache_file {
            tasks.spawn(cache::keep(path, config.realm, shared.clone()).await);
        }
        Ok(Self { shared, _tasks: Arc::new(tasks) })
    }

    /// A replica of a fixed policy, for tests. It needs no server and no runtime.
    ///
    /// ```
    /// use gacl_client::Replica;
    ///
    /// // Or `include_str!("policy.yaml").parse()?`.
    /// let replica = Replica::from_policy("rules: [{allow: read, subjects: 'user:*'}]".parse()?);
    /// assert!(replica.check(("user:ana", "read"))?.allowed);
    /// # Ok::<(), gacl_client::Error>(())
    /// ```
    pub fn from_policy(policy: Policy) -> Self {
        Self { shared: Arc::new(Shared::fixed(policy)), _tasks: Arc::default() }
    }

    /// Decides a check, at one whole revision.
    #[inline]
    pub fn check<'a>(&self, check: impl Into<Check<'a>>) -> Result<Decision, Error> {
        self.shared.require_usable()?;
        Ok(self.shared.current.load().policy.check(check)?)
    }

    /// Decides up to 10,000 checks at one revision, faster than one by one.
    pub fn batch_check(&self, checks: &[Check<'_>]) -> Result<Vec<Decision>, Error> {
        self.shared.require_usable()?;
        Ok(self.shared.current.load().policy.batch_check(checks)?)
    }

    /// What to put after WHERE, to select the rows for which a check without a resource would be allowed.
    ///
    /// ```
    /// use gacl_client::engine::{Dialect, Table};
    ///
    /// let replica = gacl_client::Replica::from_policy("{resources: [doc:7], rules: [{allow: read, subjects: '*', resources: doc:7}]}".parse()?);
    /// let filter = replica.sql(("user:ana", "read"), &Table::new("doc", "id:integer".parse()?), Dialect::Sqlite)?;
    /// assert_eq!((&*filter.sql, filter.params), ("(`id` = ?)", vec![7.into()]));
    /// # Ok::<(), gacl_client::Error>(())
    /// ```
    pub fn sql<'a>(
        &self,
        check: impl Into<Check<'a>>,
        table: &Table,
        dialect: Dialect,
    ) -> Result<Sql, Error> {
        Ok(table.to_sql(&self.policy()?.row_filter(check, table)?, dialect)?)
    }

    /// The current policy, for lookups, explanations and lists. It does not follow later changes.
    pub fn policy(&self) -> Result<Policy, Error> {
        self.shared.require_usable()?;
        Ok(self.shared.current.load().policy.clone())
    }

    /// The current revision.
    pub fn revision(&self) -> u64 {
        self.shared.current.load().policy.revision()
    }

    /// How long ago this replica was last known to be current. While it is connected, that is at
    /// most about a second.
    pub fn staleness(&self) -> Duration {
        self.shared.staleness()
    }

    /// Waits until this replica has a revision, such as that of a write. It fails if the replica
    /// cannot answer checks, or comes to be unable to.
    pub async fn wait_for(&self, revision: u64) -> Result<(), Error> {
        self.shared.wait_for(revision).await
    }

    /// The current policy as a snapshot, and then each change to it.
    pub fn updates(&self) -> Updates {
        Updates::new(&self.shared)
    }
}

impl std::fmt::Debug for Replica {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Replica")
            .field("revision", &self.revision())
            .field("staleness", &self.staleness())
            .finish()
    }
}
