//! A database of format 1, which has a row for each record, and neither checkpoints nor digests. It is migrated
//! when a server opens it. `gacl verify` reads it as it is.

use gacl_engine::Policy;
use tokio_postgres::types::Type;
use tokio_stream::StreamExt;

use super::connection::Connection;
use super::sql::{self, column, run};
use super::{LOAD, Postgres, QUICK};
use crate::store::catalog::checksum_of;
use crate::store::{Batch, Checkpoint, Head, RealmWrite, Store, StoreError, Transaction, replay};

const ALTER_TABLES: &str = "
    DROP TABLE gacl_records;
    ALTER TABLE gacl_format ADD COLUMN seal bigint NOT NULL DEFAULT 0;
    ALTER TABLE gacl_realms ADD COLUMN head bytea NOT NULL DEFAULT '';
    UPDATE gacl_format SET version = 2";

/// Gives every realm a checkpoint and a digest, in one transaction. The journal stays as it is.
pub(super) fn migrate(store: &Postgres) -> Result<(), StoreError> {
    let (locked, stored) = store.take_write_lock(&mut || {})?;
    // Another server that started at the same time may have done it.
    let sql::Stored::Format1(mut heads) = stored else { return Ok(()) };
    if store.using(QUICK, has_older_servers)? {
        return Err(StoreError::WrongFormat(
            "it has format 1, and a server that knows no later one is still connected; stop those servers, and this one will migrate it when it starts".to_owned(),
        ));
    }
    for head in &mut heads {
        if head.is_tombstone() {
            *head = head.clone().dated();
            continue;
        }
        let policy = store.using(LOAD, async |connection| read_policy(connection, head).await);
        let policy = policy.map_err(|error| error.in_realm(&head.name))?;
        head.checkpoint = Checkpoint::write(store, &policy, head.tag, 0)?;
        head.digest = Some(policy.digest());
        head.oldest = store
            .headers(head.id, 0..=head.revision)?
            .first()
            .map_or(head.revision + 1, |oldest| oldest.revision);
    }
    let batch = Batch {
        checksum: checksum_of(heads.iter()),
        new_packs: heads.iter().filter_map(|head| head.checkpoint.pack.clone()).collect(),
        written: heads.into_iter().map(RealmWrite::from).collect(),
        erased: Vec::new(),
    };
    locked.run(LOAD, ALTER_TABLES)?;
    Box::new(locked).commit(&batch, &mut || {})?;
    tracing::info!("migrated the database to format 2");
    Ok(())
}

/// Each realm's head and policy, as of one instant. `None` if the database has a later format.
pub(super) async fn read_realms(
    connection: &Connection,
) -> Result<Option<Vec<(Head, Result<Policy, StoreError>)>>, StoreError> {
    run(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
    let mut realms = None;
    if let sql::Stored::Format1(heads) = sql::heads(connection).await? {
        let realms = realms.insert(Vec::new());
        for head in heads.into_iter().filter(|head| !head.is_tombstone()) {
            let policy = read_policy(connection, &head).await;
            realms.push((head, policy));
        }
    }
    run(connection, "COMMIT").await?;
    Ok(realms)
}

/// Servers of format 1 spell the channel without quotes. Another role's statements are hidden, and then the
/// application's name has to do.
async fn has_older_servers(connection: &Connection) -> Result<bool, StoreError> {
    let query = "
        SELECT 1 FROM pg_stat_activity WHERE datname = current_database()
        AND (query = 'LISTEN gacl' OR (application_name = 'gacl' AND query LIKE '<insufficient%'))";
    Ok(!connection.query_typed(query, &[]).await?.is_empty())
}

async fn read_policy(connection: &Connection, head: &Head) -> Result<Policy, StoreError> {
    let query = "SELECT record FROM gacl_records WHERE realm = $1 ORDER BY key";
    let mut rows = std::pin::pin!(connection.query_typed_raw(query, [(head.id as i64, Type::INT8)]).await?);
    let mut records = Vec::new();
    while let Some(row) = rows.next().await {
        records.extend_from_slice(column(&row?, 0)?);
    }
    let mut draft = Policy::default().draft();
    replay::apply(&mut draft, records.into())?;
    draft.finish(head.revision).map_err(StoreError::damaged)
}
