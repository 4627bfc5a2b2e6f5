//! Connections to PostgreSQL. No message made here holds the URL, which may hold the password.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Notify;
use tokio_postgres::config::TargetSessionAttrs;
use tokio_postgres::error::Severity;
use tokio_postgres::{AsyncMessage, Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

use crate::store::StoreError;
use crate::{lock, tls};

/// A server that freezes while it has the turn must not hold up the others for ever, and a commit
/// must wait for the disk even where the database's default says otherwise.
const SESSION: &str = "
    SET idle_in_transaction_session_timeout = '120s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct Target {
    config: Config,
    tls: MakeRustlsConnect,
}

pub(super) struct Connection {
    client: Client,
    warning: Arc<Mutex<Option<String>>>,
    _driver: AbortOnDropHandle<()>,
}

impl std::ops::Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Connection {
    pub(super) fn take_warning(&self) -> Option<String> {
        lock(&self.warning).take()
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        Self::Unavailable(error.as_db_error().map_or_else(
            || causes.map(ToString::to_string).collect::<Vec<_>>().join(": "),
            |error| error.message().to_owned(),
        ))
    }
}

impl Target {
    /// Takes libpq's URLs. The driver knows neither `sslrootcert` nor the verifying modes, so those are handled here.
    pub(super) fn parse(url: &str) -> Result<Self, StoreError> {
        let malformed = || {
            StoreError::Unavailable(
                "its URL is not of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE?OPTIONS".to_owned(),
            )
        };
        let (base, query) =
            url.rsplit_once('?').filter(|(_, query)| query.contains('=')).unwrap_or((url, ""));
        let (mut options, mut roots, mut verifies) = (Vec::new(), None, false);
        for option in query.split('&').filter(|option| !option.is_empty()) {
            match serde_urlencoded::from_str::<Vec<(String, String)>>(option).map_err(|_| malformed())?.pop()
            {
                Some((key, path)) if key == "sslrootcert" => {
                    (roots, verifies) = (Some(path).filter(|path| path != "system"), true)
                }
                Some((key, mode)) if key == "sslmode" && mode.starts_with("verify-") => verifies = true,
                _ => options.push(option),
            }
        }
        options.extend(verifies.then_some("sslmode=require"));
        let mut config: Config =
            format!("{base}?{}", options.join("&")).trim_end_matches('?').parse().map_err(|_| malformed())?;
        config.target_session_attrs(TargetSessionAttrs::ReadWrite).keepalives_idle(Duration::from_secs(10));
        if config.get_application_name().is_none() {
            config.application_name("gacl");
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(3));
        }
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        let tls = if verifies { tls::verifying_client(roots.as_deref()) } else { tls::trusting_client() };
        Ok(Self { config, tls: MakeRustlsConnect::new(tls.map_err(StoreError::Unavailable)?) })
    }

    pub(super) async fn connect(&self, changed: Option<Arc<Notify>>) -> Result<Connection, StoreError> {
        let (client, mut driver) = self.config.connect(self.tls.clone()).await?;
        let warning = Arc::new(Mutex::new(None));
        let last_warning = warning.clone();
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = std::future::poll_fn(|context| driver.poll_message(context)).await {
                match message {
                    AsyncMessage::Notification(_) => changed.iter().for_each(|changed| changed.notify_one()),
                    AsyncMessage::Notice(notice) if notice.parsed_severity() == Some(Severity::Warning) => {
                        *lock(&last_warning) = Some(notice.message().to_owned());
                    }
                    _ => {}
                }
            }
        });
        let connection = Connection { client, warning, _driver: AbortOnDropHandle::new(driver) };
        connection.batch_execute(SESSION).await?;
        connection.take_warning();
        Ok(connection)
    }

    /// Repeating LISTEN is harmless, and shows whether the connection still lives.
    pub(super) async fn listen(&self, channel: &str, changed: Arc<Notify>) {
        let (pause, listen) = (Duration::from_secs(1), format!("LISTEN {channel}"));
        loop {
            if let Ok(Ok(connection)) =
                tokio::time::timeout(super::TURN, self.connect(Some(changed.clone()))).await
            {
                while let Ok(Ok(())) =
                    tokio::time::timeout(super::QUICK, connection.batch_execute(&listen)).await
                {
                    tokio::time::sleep(pause).await;
                }
            }
            tokio::time::sleep(pause).await;
        }
    }
}
