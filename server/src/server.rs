//! Starting and stopping.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use gacl_engine::{Document, WriteOptions};
use gacl_proto::DEFAULT_REALM;
use tokio::sync::{Notify, Semaphore};
use tokio::task::JoinSet;

use crate::admission::{Caller, Tokens};
use crate::app::{App, Role};
use crate::base::metrics::Metrics;
use crate::base::pool::Pool;
use crate::base::{Error, ErrorKind};
use crate::committer::{Committer, Context};
use crate::connection::limiter::Limiter;
use crate::connection::listener::Bound;
use crate::connection::tls::Certificates;
use crate::realm::{Freshness, Realms, Retention, realm_name};
use crate::store::{Postgres, Sled, Store, StoreError};
use crate::write::{Edit, Write};
use crate::{Config, Source, follower, grpc, http};

/// How long requests under way get to finish, and then the committer.
const GRACE: Duration = Duration::from_secs(1);

/// Why a server could not start.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub(crate) String);

/// A running server. Dropping it stops it without waiting.
pub struct Server {
    app: Arc<App>,
    url: String,
    http_url: Option<String>,
    listeners: JoinSet<()>,
    background: JoinSet<()>,
    /// One for each task that rereads files.
    rereads: Vec<Arc<Notify>>,
}

impl Server {
    /// Opens the store, loads every realm, and listens. A follower returns before it has synced,
    /// and is unhealthy until then. This needs tokio's multi-threaded runtime.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        Self::starting(config).await.map_err(StartError)
    }

    /// A future is compiled where it is boxed or polled. Without this, the whole server would be compiled
    /// in the caller's crate, at that crate's level of optimization.
    #[inline(never)]
    fn starting(config: Config) -> Pin<Box<dyn Future<Output = Result<Self, String>> + Send>> {
        Box::pin(Self::try_start(config))
    }

    async fn try_start(config: Config) -> Result<Self, String> {
        let mut background = JoinSet::new();
        let prefix = http::Prefix::parse(&config.http_prefix)?;
        let app = Arc::new(open(&config, &mut background).await?);
        // From here on, an early return closes the store.
        let mut server = Self {
            app: app.clone(),
            url: String::new(),
            http_url: None,
            listeners: JoinSet::new(),
            background,
            rereads: Vec::new(),
        };
        let grpc = bind(&app, &config, &config.listen, "h2").await?;
        let http = match &config.http {
            Some(address) => Some(bind(&app, &config, address, "http/1.1").await?),
            None => None,
        };
        server.start_background(&config)?;
        prepare_realms(&app, config.seed).await.map_err(|error| error.message().to_owned())?;
        server.url.clone_from(&grpc.url);
        let limiter = Limiter::new(!app.tokens.is_open());
        server.listeners.spawn(grpc::serve(app.clone(), grpc.listen(limiter.clone())).await?);
        if let Some(http) = http {
            server.http_url = Some(format!("{}{prefix}", http.url));
            let site = http::Site {
                is_tls: config.tls.is_some(),
                is_loopback_only: app.tokens.is_open() && !config.insecure,
                prefix,
            };
            server.listeners.spawn(http::serve(app, site, http.listen(limiter)));
        }
        Ok(server)
    }

    fn start_background(&mut self, config: &Config) -> Result<(), String> {
        if let Some(path) = config.tokens.clone() {
            let app = self.app.clone();
            let reload = self.new_reread();
            self.background.spawn(async move { app.tokens.keep_current(path, reload).await });
        }
        if let Some(certificates) = self.app.certificates.clone() {
            let reload = self.new_reread();
            self.background.spawn(certificates.keep_current(reload));
        }
        if let (Source::Upstream(upstream), Role::Follower { list_realms_now, .. }) =
            (&config.source, &self.app.role)
        {
            let client = gacl_client::Client::new(upstream.clone()).map_err(|error| error.to_string())?;
            self.background.spawn(follower::run(
                self.app.clone(),
                upstream.clone(),
                client,
                list_realms_now.clone(),
            ));
        }
        Ok(())
    }

    fn new_reread(&mut self) -> Arc<Notify> {
        let reread = Arc::new(Notify::new());
        self.rereads.push(reread.clone());
        reread
    }

    /// Rereads the tokens file and the certificates now, which it otherwise does within a second of a change.
    pub fn reload(&self) {
        for reread in &self.rereads {
            reread.notify_one();
        }
    }

    /// What a client connects to.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Where the console is, if HTTP is on.
    pub fn http_url(&self) -> Option<&str> {
        self.http_url.as_deref()
    }

    /// Ends the streams, gives requests under way a second to finish, and closes the store.
    pub async fn shutdown(mut self) {
        self.app.stopping.cancel();
        let _ =
            tokio::time::timeout(GRACE, async { while self.listeners.join_next().await.is_some() {} }).await;
        self.listeners.shutdown().await;
        if let Role::Committer(committer) = &self.app.role {
            committer.stop(GRACE).await;
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.app.stopping.cancel();
        if let Role::Committer(committer) = &self.app.role {
            committer.abandon();
        }
    }
}

async fn open(config: &Config, background: &mut JoinSet<()>) -> Result<App, String> {
    let tokens = Tokens::open(config.tokens.as_deref(), config.max_streams)?;
    let realms = Arc::new(Realms::default());
    let metrics = Arc::new(Metrics::new().map_err(|error| error.to_string())?);
    let certificates = config.tls.as_ref().map(Certificates::open).transpose()?;
    let freshness = Arc::new(if matches!(config.source, Source::Folder(_)) {
        Freshness::Always
    } else {
        Freshness::unconfirmed()
    });
    let changed = Arc::new(Notify::new());
    let role = if let Source::Upstream(upstream) = &config.source {
        Role::Follower { upstream: upstream.endpoints().join(" or "), list_realms_now: changed }
    } else {
        let retention = Retention { revisions: config.keep_revisions, bytes: config.keep_bytes };
        let source = config.source.clone();
        let runtime = tokio::runtime::Handle::current();
        let notified = changed.clone();
        let realms = realms.clone();
        let freshness = freshness.clone();
        let metrics = metrics.clone();
        let (place, argument) = match &source {
            Source::Folder(path) => {
                (format!("the data folder {}", path.display()), path.display().to_string())
            }
            _ => ("the database".to_owned(), "URL".to_owned()),
        };
        let start = move || {
            let store: Arc<dyn Store> = match source {
                Source::Postgres(url) => Arc::new(Postgres::open(&url, runtime, notified)?),
                Source::Folder(path) => Arc::new(Sled::open(&path)?),
                Source::Upstream(_) => {
                    return Err(StoreError::Unavailable("a follower has no store".to_owned()));
                }
            };
            Committer::start(Context { store, realms, freshness, retention, metrics })
        };
        let started =
            tokio::task::spawn_blocking(start).await.unwrap_or_else(|panic| Err(StoreError::of_panic(panic)));
        let committer = started.map_err(|error| match error {
            StoreError::Damaged(_) => format!(
                "cannot open {place}: {error}\nput back a whole copy, or restore a backup into a new store; `gacl verify {argument} --salvage FILE` makes a backup of what is still sound"
            ),
            _ => format!("cannot open {place}: {error}"),
        })?;
        background.spawn(committer.clone().sync_on(changed));
        Role::Committer(committer)
    };
    Ok(App {
        role,
        realms,
        freshness,
        max_staleness: config.max_staleness.unwrap_or(Duration::MAX),
        tokens,
        watchers: Default::default(),
        metrics,
        decision_log: config.decision_log,
        certificates,
        upkeep: Pool::new(Semaphore::MAX_PERMITS),
        stopping: Default::default(),
    })
}

async fn bind(app: &App, config: &Config, address: &str, protocol: &'static str) -> Result<Bound, String> {
    let acceptor = app.certificates.as_ref().map(|certificates| certificates.acceptor(protocol));
    let bound = Bound::new(address, acceptor)
        .await
        .map_err(|error| format!("cannot listen on {address}: {error}"))?;
    if !bound.is_local && config.tokens.is_none() && !config.insecure {
        return Err(format!(
            "without tokens, anyone who reaches {address} could change the policy; give --tokens, or --insecure if that is meant"
        ));
    }
    if !bound.is_local && config.tls.is_none() {
        tracing::warn!(address, "serving without TLS, so tokens and policies cross the network in the clear");
    }
    Ok(bound)
}

async fn prepare_realms(app: &App, seed: Option<(String, Document)>) -> Result<(), Error> {
    if app.committer().is_ok() {
        create_if_missing(app, DEFAULT_REALM).await?;
    }
    let Some((realm, document)) = seed else { return Ok(()) };
    let realm = realm_name(&realm)?.to_owned();
    create_if_missing(app, &realm).await?;
    let found = app.find_realm(&realm).await?;
    let options = WriteOptions::default()
        .expected_revision(found.state.load().policy.revision())
        .message("seeded at start")
        .skip_conflicts(true);
    let write = Write { realm: realm.clone(), options, edit: Edit::Apply(document), request_digest: 0 };
    let seeded = if found.is_untouched() {
        app.write(&Caller::unrestricted(), write).await.map(Some)
    } else {
        Ok(None)
    };
    match seeded {
        Ok(Some(result)) => {
            tracing::info!(realm, revision = result.revision, "seeded the realm from the policy file");
        }
        // ABORTED is another server on the same database getting there first.
        Err(error) if error.kind() != ErrorKind::Aborted => return Err(error),
        _ => {
            let state = if found.state.load().policy.is_empty() { "was emptied" } else { "is not empty" };
            tracing::warn!(
                realm,
                "the realm {state}, so the policy file was not applied; use `gacl apply` to change it"
            );
        }
    }
    Ok(())
}

async fn create_if_missing(app: &App, name: &str) -> Result<(), Error> {
    if app.realms.get(name).is_none() {
        app.create_realm(&Caller::unrestricted(), name, true).await?;
    }
    Ok(())
}
