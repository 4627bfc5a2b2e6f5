//! One connection to PostgreSQL. It keeps no state outside a transaction, so that a pooler may share it.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio_postgres::error::Severity;
use tokio_postgres::{AsyncMessage, Client, Config};
use tokio_util::task::AbortOnDropHandle;

use super::tls::Connector;
use crate::base::lock;
use crate::store::StoreError;

/// An open session sees neither a name that now leads elsewhere nor a database that new sessions may only read.
const LIFETIME: Duration = Duration::from_secs(10);

/// An expression for whether the database takes this session's writes.
pub(super) const IS_WRITABLE: &str =
    "NOT pg_is_in_recovery() AND current_setting('transaction_read_only') = 'off'";

pub(super) fn require_writable(is_writable: bool) -> Result<(), StoreError> {
    is_writable.then_some(()).ok_or_else(|| StoreError::Unavailable("the database is read-only".to_owned()))
}

pub(super) struct Connection {
    client: Client,
    since: Instant,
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
    pub(super) async fn open(
        config: &Config,
        tls: Connector,
        changed: Option<Arc<Notify>>,
    ) -> Result<Self, StoreError> {
        let (client, mut driver) = config.connect(tls).await?;
        let warning = Arc::new(Mutex::new(None));
        let last_warning = warning.clone();
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = std::future::poll_fn(|context| driver.poll_message(context)).await {
                match message {
                    AsyncMessage::Notification(_) => {
                        if let Some(changed) = &changed {
                            changed.notify_one();
                        }
                    }
                    AsyncMessage::Notice(notice) if notice.parsed_severity() == Some(Severity::Warning) => {
                        *lock(&last_warning) = Some(notice.message().to_owned());
                    }
                    _ => {}
                }
            }
        });
        let connection =
            Self { client, since: Instant::now(), warning, _driver: AbortOnDropHandle::new(driver) };
        require_writable(connection.ask(IS_WRITABLE).await?)?;
        Ok(connection)
    }

    pub(super) async fn ask<T: for<'a> tokio_postgres::types::FromSql<'a>>(
        &self,
        expression: &str,
    ) -> Result<T, StoreError> {
        Ok(self.query_typed_one(&format!("SELECT {expression}"), &[]).await?.try_get(0)?)
    }

    pub(super) fn is_reusable(&self) -> bool {
        !self.is_closed() && self.since.elapsed() < LIFETIME
    }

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
