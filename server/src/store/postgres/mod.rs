//! A store in PostgreSQL, which any number of servers share.
//!
//! Writers take turns on the one row of `gacl_format`, so each validates against the very revision
//! that it commits on. NOTIFY tells the other servers to look; they poll as well.

mod connect;
mod sql;

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use prost::bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use self::connect::{Connection, Target};
use super::{Batch, Entry, Head, Loaded, Store, StoreError, Transaction};
use crate::lock;

/// How long a database may take over a small request before it counts as lost.
const QUICK: Duration = Duration::from_secs(5);
/// The wait for other servers' writes, which may be large.
const TURN: Duration = Duration::from_secs(60);
const LOAD: Duration = Duration::from_secs(600);
const MOST_IDLE_CONNECTIONS: usize = 3;

pub(crate) struct Postgres {
    target: Arc<Target>,
    runtime: Handle,
    idle: Mutex<Vec<Connection>>,
    /// Bounds the connections that watchers' reads of the journal can take.
    journal_turn: Mutex<()>,
    closed: CancellationToken,
}

impl Postgres {
    /// Creates the tables if need be. `changed` is notified whenever any server commits.
    pub(crate) fn open(url: &str, runtime: Handle, changed: Arc<Notify>) -> Result<Self, StoreError> {
        let target = Arc::new(Target::parse(url)?);
        let store = Self {
            target: target.clone(),
            runtime,
            idle: Mutex::default(),
            journal_turn: Mutex::default(),
            closed: CancellationToken::new(),
        };
        store.using(TURN, sql::prepare)?;
        store.runtime.spawn(
            store
                .closed
                .clone()
                .run_until_cancelled_owned(async move { target.listen(sql::CHANNEL, changed).await }),
        );
        Ok(store)
    }

    fn wait<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        match self
            .runtime
            .block_on(async { tokio::time::timeout(limit, self.closed.run_until_cancelled(work)).await })
        {
            Ok(Some(result)) => result,
            Ok(None) => Err(StoreError::Unavailable("the server is shutting down".to_owned())),
            Err(_) => Err(StoreError::Unavailable(format!("the database did not answer within {limit:.0?}"))),
        }
    }

    fn connection(&self) -> Result<Connection, StoreError> {
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(|connection| !connection.is_closed());
        idle.map_or_else(|| self.wait(TURN, self.target.connect(None)), Ok)
    }

    fn release(&self, connection: Connection) {
        let mut idle = lock(&self.idle);
        if idle.len() < MOST_IDLE_CONNECTIONS && !self.closed.is_cancelled() {
            idle.push(connection);
        }
    }

    /// After a failure no connection is used again: its state is unknown, and the others may be as dead.
    fn on<T>(
        &self,
        connection: &Connection,
        limit: Duration,
        work: impl AsyncFnOnce(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.wait(limit, work(connection)).inspect_err(|_| lock(&self.idle).clear())
    }

    fn using<T>(
        &self,
        limit: Duration,
        work: impl AsyncFnOnce(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let connection = self.connection()?;
        self.on(&connection, limit, work).inspect(|_| self.release(connection))
    }
}

impl Store for Postgres {
    fn is_shared(&self) -> bool {
        true
    }

    fn heads(&self) -> Result<Vec<Head>, StoreError> {
        self.using(QUICK, sql::heads)
    }

    fn load(
        &self,
        realm: u64,
        on_record: &mut dyn FnMut(Bytes) -> Result<(), StoreError>,
    ) -> Result<Option<Loaded>, StoreError> {
        self.using(LOAD, async |connection| sql::load(connection, realm, on_record).await)
    }

    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError> {
        let _turn = lock(&self.journal_turn);
        self.using(TURN, async |connection| sql::entries(connection, realm, revisions).await)
    }

    fn begin(&self) -> Result<(Box<dyn Transaction + '_>, Vec<Head>), StoreError> {
        let connection = self.connection()?;
        self.on(&connection, QUICK, async |connection| {
            sql::run(connection, "BEGIN ISOLATION LEVEL READ COMMITTED").await
        })?;
        let heads = self.on(&connection, TURN, sql::take_turn)?;
        Ok((Box::new(Turn { store: self, connection: Some(connection) }), heads))
    }

    fn close(&self) {
        self.closed.cancel();
        lock(&self.idle).clear();
    }
}

struct Turn<'a> {
    store: &'a Postgres,
    connection: Option<Connection>,
}

impl Transaction for Turn<'_> {
    fn commit(mut self: Box<Self>, batch: &Batch) -> Result<(), StoreError> {
        let connection = self
            .connection
            .take()
            .ok_or_else(|| StoreError::Unavailable("the transaction is over".to_owned()))?;
        let records: usize = batch.written.iter().map(|write| write.records.len()).sum();
        let bytes: u64 =
            batch.written.iter().flat_map(|write| &write.entries).map(|entry| entry.header.bytes).sum();
        let limit = if batch.erased.is_empty() {
            2 * QUICK + Duration::from_millis(records as u64 + bytes / 1000)
        } else {
            LOAD
        };
        self.store.on(&connection, limit, async |connection| sql::write(connection, batch).await)?;
        let committed =
            self.store.on(&connection, limit, async |connection| sql::run(connection, "COMMIT").await);
        committed.map_err(|error| StoreError::OutcomeUnknown(error.to_string()))?;
        // PostgreSQL answers a commit whose wait for the standby was cancelled with only a warning.
        if let Some(warning) = connection.take_warning() {
            return Err(StoreError::OutcomeUnknown(warning));
        }
        self.store.release(connection);
        Ok(())
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take()
            && self
                .store
                .on(&connection, QUICK, async |connection| sql::run(connection, "ROLLBACK").await)
                .is_ok()
        {
            self.store.release(connection);
        }
    }
}
