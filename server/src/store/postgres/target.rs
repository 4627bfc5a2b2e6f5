//! Finding the host that takes writes.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::timeout;
use tokio_postgres::Config;
use tokio_postgres::config::{ChannelBinding, SslMode, SslNegotiation};

use super::connection::{Connection, IS_WRITABLE, require_writable};
use super::settings::{Host, Settings};
use super::{QUICK, tls};
use crate::base::lock;
use crate::store::StoreError;

pub(super) struct Target {
    settings: Settings,
    /// What all hosts have in common.
    config: Config,
    /// To try in turn.
    modes: &'static [SslMode],
    /// Each with why it last failed, so that this is logged once.
    hosts: Vec<(Host, Mutex<String>)>,
    last_good: AtomicUsize,
}

impl Target {
    pub(super) fn parse(url: &str) -> Result<Self, String> {
        use SslMode::{Disable, Prefer, Require};
        let settings = Settings::read(url, |name| std::env::var(name).ok())?;
        let modes: &[SslMode] = settings.choice(
            "sslmode",
            &[
                ("prefer", &[Prefer, Disable][..]),
                ("disable", &[Disable]),
                ("allow", &[Disable, Require]),
                ("require", &[Require]),
                ("verify-ca", &[Require]),
                ("verify-full", &[Require]),
            ],
        )?;
        if settings.text("sslnegotiation") == Some("direct") && modes != [Require] {
            return Err("sslnegotiation=direct needs sslmode=require, verify-ca or verify-full".to_owned());
        }
        // Only the host that takes writes will do, so there is nothing to choose or to balance.
        settings.choice("target_session_attrs", &[("any", ()), ("read-write", ()), ("primary", ())])?;
        settings.choice("load_balance_hosts", &[("disable", ()), ("random", ())])?;
        settings.choice("gssencmode", &[("disable", ()), ("prefer", ())])?;
        let hosts = settings.hosts()?.into_iter().map(|host| (host, Mutex::default())).collect();
        Ok(Self { config: common_config(&settings)?, settings, modes, hosts, last_good: AtomicUsize::new(0) })
    }

    /// Starts at the host that last answered.
    pub(super) async fn connect(&self, changed: Option<Arc<Notify>>) -> Result<Connection, StoreError> {
        let first = self.last_good.load(Ordering::Relaxed);
        let mut failures = Vec::new();
        let patience = self.config.get_connect_timeout().copied().unwrap_or(QUICK);
        for index in (first..self.hosts.len()).chain(0..first) {
            let (host, last_failure) = &self.hosts[index];
            let attempt = timeout(patience, self.connect_to(host, &changed)).await;
            let (place, error) =
                match attempt.unwrap_or_else(|_| Err(format!("it did not answer within {patience:?}"))) {
                    Ok(connection) => {
                        self.last_good.store(index, Ordering::Relaxed);
                        lock(last_failure).clear();
                        return Ok(connection);
                    }
                    Err(error) => (format!("{}:{}", host.name, host.port), error),
                };
            if self.hosts.len() > 1 && std::mem::replace(&mut *lock(last_failure), error.clone()) != error {
                tracing::warn!(host = place, error, "passing over a database host");
            }
            // A password with a bare `@` ends up in the host's name.
            failures.push(if self.hosts.len() > 1 { format!("{place}: {error}") } else { error });
        }
        Err(StoreError::Unavailable(failures.join("; ")))
    }

    async fn connect_to(&self, host: &Host, changed: &Option<Arc<Notify>>) -> Result<Connection, String> {
        let mut config = self.config.clone();
        let is_folder = host.name.starts_with('/');
        match host.address {
            // An address always means TCP, and the driver starts TLS only to a host that is no folder.
            Some(address) if is_folder => config.host(address.to_string()).hostaddr(address),
            Some(address) => config.host(&host.name).hostaddr(address),
            None => config.host(&host.name),
        };
        config.port(host.port);
        if let Some(password) = self.settings.password(host, self.config.get_user().unwrap_or_default()) {
            config.password(password);
        }
        let is_socket = is_folder && host.address.is_none();
        let modes = if is_socket { &[SslMode::Disable] } else { self.modes };
        // Without TLS, its files need not be there.
        let plain = Settings::default();
        let tls =
            tls::connector(if modes == [SslMode::Disable] { &plain } else { &self.settings }, &host.name)?;
        let mut failures = Vec::new();
        for mode in modes {
            match Connection::open(config.ssl_mode(*mode), tls.clone(), changed.clone()).await {
                Ok(connection) => return Ok(connection),
                Err(error) => failures.push(error.to_string()),
            }
        }
        failures.dedup();
        Err(failures.join("; "))
    }

    /// Returns at a pooler that shares sessions, where a LISTEN would be left behind for others.
    pub(super) async fn listen(&self, channel: &str, changed: Arc<Notify>) {
        let pause = Duration::from_secs(1);
        let listen = format!("LISTEN {channel}");
        loop {
            match timeout(super::LOCK_WAIT, self.own_session(changed.clone())).await {
                Ok(Ok(None)) => {
                    return tracing::info!(
                        "a pooler shares the database's sessions, so other servers' writes are polled for"
                    );
                }
                Ok(Ok(Some(connection))) => {
                    // Repeating it is harmless, and shows whether the connection still lives.
                    while let Ok(Ok(())) = timeout(QUICK, async {
                        require_writable(connection.ask(IS_WRITABLE).await?)?;
                        Ok::<_, StoreError>(connection.batch_execute(&listen).await?)
                    })
                    .await
                    {
                        tokio::time::sleep(pause).await;
                    }
                }
                _ => {}
            }
            tokio::time::sleep(pause).await;
        }
    }

    /// A pooler either lends the first connection's process to the second, or gives the first another.
    async fn own_session(&self, changed: Arc<Notify>) -> Result<Option<Connection>, StoreError> {
        let first = self.connect(Some(changed)).await?;
        let second = self.connect(None).await?;
        let mut processes = [0; 3];
        for (process, connection) in processes.iter_mut().zip([&first, &second, &first]) {
            *process = connection.ask::<i32>("pg_backend_pid()").await?;
        }
        Ok((processes[0] != processes[1] && processes[0] == processes[2]).then_some(first))
    }
}

fn common_config(settings: &Settings) -> Result<Config, String> {
    let mut config = Config::new();
    let user = settings.text("user").map(str::to_owned).or_else(|| whoami::username().ok());
    config
        .user(user.ok_or("no user is named")?)
        .application_name(
            settings
                .text("application_name")
                .or(settings.text("fallback_application_name"))
                .unwrap_or("gacl"),
        )
        .channel_binding(settings.choice(
            "channel_binding",
            &[
                ("prefer", ChannelBinding::Prefer),
                ("disable", ChannelBinding::Disable),
                ("require", ChannelBinding::Require),
            ],
        )?)
        .ssl_negotiation(settings.choice(
            "sslnegotiation",
            &[("postgres", SslNegotiation::Postgres), ("direct", SslNegotiation::Direct)],
        )?)
        .keepalives(settings.number::<i64>("keepalives")? != Some(0));
    if let Some(name) = settings.text("dbname") {
        config.dbname(name);
    }
    if let Some(options) = settings.text("options") {
        config.options(options);
    }
    let positive = |key| {
        settings
            .number::<i32>(key)
            .map(|number| number.and_then(|it| u32::try_from(it).ok()).filter(|it| *it > 0))
    };
    let seconds = |key| positive(key).map(|number| number.map(|it| Duration::from_secs(it.into())));
    config.connect_timeout(seconds("connect_timeout")?.unwrap_or(Duration::from_secs(3)));
    config.keepalives_idle(seconds("keepalives_idle")?.unwrap_or(Duration::from_secs(10)));
    if let Some(time) = seconds("keepalives_interval")? {
        config.keepalives_interval(time);
    }
    if let Some(count) = positive("keepalives_count")? {
        config.keepalives_retries(count);
    }
    if let Some(millis) = positive("tcp_user_timeout")? {
        config.tcp_user_timeout(Duration::from_millis(millis.into()));
    }
    Ok(config)
}
