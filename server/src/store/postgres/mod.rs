//! A store in PostgreSQL, which any number of servers share.
//!
//! The write lock is the lock on the one row of `gacl_format`. A server evaluates its writes while it holds
//! that, so each is validated against the very revision that it commits on. NOTIFY tells the other servers
//! to look, and they poll as well.
//!
//! `settings` reads the URL as libpq does, `target` finds the host that takes writes, `tls` judges its
//! certificate, and `sql` has every statement.

mod connection;
mod format_1;
mod settings;
mod sql;
mod target;
mod tls;

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use gacl_engine::Policy;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use self::connection::Connection;
use self::target::Target;
use super::{Batch, Catalog, Entry, Head, Header, Meanwhile, Store, StoreError, Transaction};
use crate::base::lock;

/// How long a database may take over a small request before it counts as lost.
const QUICK: Duration = Duration::from_secs(5);
/// The wait for the write lock, which the database itself ends a little sooner.
const LOCK_WAIT: Duration = Duration::from_secs(17);
const PAGE: Duration = Duration::from_secs(60);
const MEANWHILE_INTERVAL: Duration = Duration::from_millis(200);
const SIGN_OF_LIFE_INTERVAL: Duration = Duration::from_secs(1);
const LOAD: Duration = Duration::from_secs(600);
const MOST_IDLE_CONNECTIONS: usize = 3;

pub(crate) struct Postgres {
    target: Arc<Target>,
    runtime: Handle,
    idle: Mutex<Vec<Connection>>,
    /// Bounds the connections that watchers' reads of the journal can take.
    journal_reader: Mutex<()>,
    closed: CancellationToken,
}

impl Postgres {
    /// For reading: it makes no tables.
    pub(crate) fn connect(url: &str, runtime: Handle) -> Result<Self, StoreError> {
        Ok(Self {
            target: Arc::new(Target::parse(url).map_err(StoreError::Unavailable)?),
            runtime,
            idle: Mutex::default(),
            journal_reader: Mutex::default(),
            closed: CancellationToken::new(),
        })
    }

    /// Creates or migrates the tables if need be. `changed` is notified whenever any server commits.
    pub(crate) fn open(url: &str, runtime: Handle, changed: Arc<Notify>) -> Result<Self, StoreError> {
        let store = Self::connect(url, runtime)?;
        let target = store.target.clone();
        store.using(LOCK_WAIT, sql::prepare)?;
        if let sql::Stored::Format1(_) = store.using(QUICK, sql::heads)? {
            format_1::migrate(&store)?;
        }
        store.runtime.spawn(
            store
                .closed
                .clone()
                .run_until_cancelled_owned(async move { target.listen(sql::CHANNEL, changed).await }),
        );
        Ok(store)
    }

    /// For a look at a database that has not been migrated: each realm's head and policy. `None` if it has been.
    #[expect(clippy::type_complexity, reason = "it is used once")]
    pub(crate) fn realms_of_format_1(
        &self,
    ) -> Result<Option<Vec<(Head, Result<Policy, StoreError>)>>, StoreError> {
        self.using(LOAD, format_1::read_realms)
    }

    fn take_write_lock(&self, meanwhile: Meanwhile<'_>) -> Result<(Locked<'_>, sql::Stored), StoreError> {
        let connection = Arc::new(self.connection()?);
        self.on(QUICK, &mut || {}, sql::run(&connection, sql::BEGIN))?;
        let stored = self.on(LOCK_WAIT, meanwhile, sql::take_write_lock(&connection))?;
        // The database takes a silent holder of the lock for frozen.
        let alive = Arc::downgrade(&connection);
        let signs_of_life = AbortOnDropHandle::new(self.runtime.spawn(async move {
            loop {
                tokio::time::sleep(SIGN_OF_LIFE_INTERVAL).await;
                let Some(connection) = alive.upgrade() else { return };
                let _ = sql::run(&connection, "SELECT 1").await;
            }
        }));
        Ok((Locked { store: self, connection: Some(connection), _signs_of_life: signs_of_life }, stored))
    }

    /// Blocks on the work, and calls `meanwhile` five times a second.
    fn wait<T>(
        &self,
        limit: Duration,
        meanwhile: Meanwhile<'_>,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let since = std::time::Instant::now();
        let mut work = std::pin::pin!(self.closed.run_until_cancelled(work));
        loop {
            match self.runtime.block_on(async { tokio::time::timeout(MEANWHILE_INTERVAL, &mut work).await }) {
                Ok(Some(result)) => return result,
                Ok(None) => return Err(StoreError::Unavailable("the server is shutting down".to_owned())),
                Err(_) if since.elapsed() > limit => {
                    return Err(StoreError::Unavailable(format!(
                        "the database did not answer within {limit:.0?}"
                    )));
                }
                Err(_) => meanwhile(),
            }
        }
    }

    fn connection(&self) -> Result<Connection, StoreError> {
        let idle = std::iter::from_fn(|| lock(&self.idle).pop()).find(Connection::is_reusable);
        idle.map_or_else(|| self.wait(LOCK_WAIT, &mut || {}, self.target.connect(None)), Ok)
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
        limit: Duration,
        meanwhile: Meanwhile<'_>,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        self.wait(limit, meanwhile, work).inspect_err(|_| lock(&self.idle).clear())
    }

    fn using<T>(
        &self,
        limit: Duration,
        work: impl AsyncFnOnce(&Connection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let connection = self.connection()?;
        self.on(limit, &mut || {}, work(&connection)).inspect(|_| self.release(connection))
    }
}

impl Store for Postgres {
    fn is_shared(&self) -> bool {
        true
    }

    fn catalog(&self) -> Result<Catalog, StoreError> {
        self.using(QUICK, sql::heads)?.into_catalog()
    }

    fn headers(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Header>, StoreError> {
        self.using(LOAD, async |connection| sql::headers(connection, realm, revisions).await)
    }

    fn write_pack(&self, id: u64, chunks: &mut dyn Iterator<Item = Vec<u8>>) -> Result<(), StoreError> {
        for (number, chunk) in (0..).zip(chunks) {
            self.using(PAGE, async |connection| sql::write_chunk(connection, id, number, &chunk).await)?;
        }
        Ok(())
    }

    fn read_pack(
        &self,
        id: u64,
        on_chunk: &mut dyn FnMut(&[u8]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.using(LOAD, async |connection| sql::read_pack(connection, id, on_chunk).await)
    }

    fn drop_packs(&self, ids: &[u64]) -> Result<(), StoreError> {
        for id in ids {
            self.using(LOAD, async |connection| sql::drop_pack(connection, *id).await)?;
        }
        Ok(())
    }

    fn packs_older_than(&self, age: Duration) -> Result<Vec<u64>, StoreError> {
        self.using(PAGE, async |connection| sql::packs_older_than(connection, age.as_secs()).await)
    }

    fn entries(&self, realm: u64, revisions: RangeInclusive<u64>) -> Result<Vec<Entry>, StoreError> {
        let _one_at_a_time = lock(&self.journal_reader);
        self.using(PAGE, async |connection| sql::entries(connection, realm, revisions).await)
    }

    fn begin(
        &self,
        meanwhile: Meanwhile<'_>,
    ) -> Result<(Box<dyn Transaction + '_>, Option<Catalog>), StoreError> {
        let (locked, stored) = self.take_write_lock(meanwhile)?;
        Ok((Box::new(locked), Some(stored.into_catalog()?)))
    }

    fn close(&self) {
        self.closed.cancel();
        lock(&self.idle).clear();
    }
}

/// A transaction that holds the write lock.
struct Locked<'a> {
    store: &'a Postgres,
    connection: Option<Arc<Connection>>,
    _signs_of_life: AbortOnDropHandle<()>,
}

impl Locked<'_> {
    fn run(&self, limit: Duration, statements: &str) -> Result<(), StoreError> {
        let connection = self.connection.as_ref().ok_or_else(transaction_is_over)?;
        self.store.on(limit, &mut || {}, sql::run(connection, statements))
    }
}

fn transaction_is_over() -> StoreError {
    StoreError::Unavailable("the transaction is over".to_owned())
}

impl Transaction for Locked<'_> {
    fn commit(mut self: Box<Self>, batch: &Batch, meanwhile: Meanwhile<'_>) -> Result<(), StoreError> {
        let connection = self.connection.take().ok_or_else(transaction_is_over)?;
        let entries = batch.written.iter().flat_map(|write| &write.entries);
        let bytes: usize = entries.flat_map(Entry::stored_parts).map(|part| part.len()).sum();
        // Erasing a realm deletes all of its journal, and only a migration or a restore writes so many heads.
        let is_large = !batch.erased.is_empty() || batch.written.len() > 1024;
        let limit = if is_large { LOAD } else { 2 * QUICK + Duration::from_millis(bytes as u64 / 100) };
        self.store.on(limit, meanwhile, sql::write(&connection, batch))?;
        connection.take_warning();
        let committed = self.store.on(2 * QUICK, meanwhile, sql::run(&connection, "COMMIT"));
        committed.map_err(|error| StoreError::OutcomeUnknown(error.to_string()))?;
        // PostgreSQL answers a commit whose wait for the standby was cancelled with only a warning.
        if let Some(warning) = connection.take_warning() {
            return Err(StoreError::OutcomeUnknown(warning));
        }
        if let Some(it) = Arc::into_inner(connection) {
            self.store.release(it);
        }
        Ok(())
    }
}

impl Drop for Locked<'_> {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take()
            && self.store.on(QUICK, &mut || {}, sql::run(&connection, "ROLLBACK")).is_ok()
            && let Some(it) = Arc::into_inner(connection)
        {
            self.store.release(it);
        }
    }
}
