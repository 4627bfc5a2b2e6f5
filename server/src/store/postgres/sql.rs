//! The tables, and every statement. Values are always parameters.

use std::ops::RangeInclusive;

use prost::Message;
use prost::bytes::Bytes;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, ToSql, Type};
use tokio_stream::StreamExt;

use super::connect::Connection;
use crate::store::{
    Batch, ENTRIES_BYTES, Entry, FORMAT_VERSION, Head, Header, Loaded, RealmWrite, StoreError,
};

pub(super) const CHANNEL: &str = "gacl";

const TABLES: &str = "
    CREATE TABLE gacl_format (version integer NOT NULL);
    CREATE TABLE gacl_realms (id bigint PRIMARY KEY, name text NOT NULL UNIQUE, revision bigint NOT NULL, tag bigint NOT NULL);
    CREATE TABLE gacl_records (
        realm bigint NOT NULL, key bytea NOT NULL, record bytea NOT NULL, PRIMARY KEY (realm, key));
    CREATE TABLE gacl_journal (
        realm bigint NOT NULL, revision bigint NOT NULL, header bytea NOT NULL, changes bytea NOT NULL, undo bytea NOT NULL,
        PRIMARY KEY (realm, revision));";

type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(super) async fn run(connection: &Connection, statements: &str) -> Result<(), StoreError> {
    Ok(connection.batch_execute(statements).await?)
}

fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, StoreError> {
    row.try_get(index).map_err(StoreError::damaged)
}

pub(super) async fn prepare(connection: &Connection) -> Result<(), StoreError> {
    // The lock's number spells "gacl". It lets only one of several servers that start at once make the tables.
    run(connection, "SELECT pg_advisory_lock(1734435692)").await?;
    let exists = connection.query_one("SELECT to_regclass('gacl_format') IS NOT NULL", &[]).await?;
    if !column::<bool>(&exists, 0)? {
        run(
            connection,
            &format!("BEGIN; {TABLES} INSERT INTO gacl_format VALUES ({FORMAT_VERSION}); COMMIT"),
        )
        .await?;
    }
    run(connection, "SELECT pg_advisory_unlock(1734435692)").await?;
    heads(connection).await.map(drop)
}

/// Checks the version each time, since a newer server may have migrated the tables.
pub(super) async fn heads(connection: &Connection) -> Result<Vec<Head>, StoreError> {
    let version = connection.query_typed("SELECT version FROM gacl_format", &[]);
    let (version, heads) = tokio::join!(biased; version, connection.query_typed("SELECT id, name, revision, tag FROM gacl_realms", &[]));
    StoreError::require_format(column(
        version?.first().ok_or_else(|| StoreError::damaged("gacl_format is empty"))?,
        0,
    )?)?;
    let head = |row: &Row| {
        let number = |index| column::<i64>(row, index).map(|number| number as u64);
        Ok(Head { id: number(0)?, name: column(row, 1)?, revision: number(2)?, tag: number(3)? })
    };
    heads?.iter().map(head).collect()
}

/// The statements are pipelined, and run in order.
pub(super) async fn take_turn(connection: &Connection) -> Result<Vec<Head>, StoreError> {
    let (turn, heads) =
        tokio::join!(biased; run(connection, "SELECT 1 FROM gacl_format FOR UPDATE"), heads(connection));
    turn.and(heads)
}

pub(super) async fn load(
    connection: &Connection,
    realm: u64,
    on_record: &mut dyn FnMut(Bytes) -> Result<(), StoreError>,
) -> Result<Option<Loaded>, StoreError> {
    run(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?;
    let head = heads(connection).await?.into_iter().find(|head| head.id == realm);
    let realm: [Parameter<'_>; 1] = [(&(realm as i64), Type::INT8)];
    let records = connection
        .query_typed_raw("SELECT record FROM gacl_records WHERE realm = $1 ORDER BY key", realm.clone())
        .await?;
    let mut records = std::pin::pin!(records);
    while let Some(row) = records.next().await {
        on_record(Bytes::copy_from_slice(column(&row?, 0)?))?;
    }
    let headers = connection
        .query_typed("SELECT header FROM gacl_journal WHERE realm = $1 ORDER BY revision", &realm)
        .await?;
    run(connection, "COMMIT").await?;
    let headers = headers.iter().map(header).collect::<Result<_, _>>()?;
    Ok(head.map(|head| Loaded { head, headers }))
}

fn header(row: &Row) -> Result<Header, StoreError> {
    Header::decode(column::<&[u8]>(row, 0)?).map_err(StoreError::damaged)
}

pub(super) async fn entries(
    connection: &Connection,
    realm: u64,
    revisions: RangeInclusive<u64>,
) -> Result<Vec<Entry>, StoreError> {
    let query = "
        SELECT header, changes, undo FROM (
            SELECT *, sum(length(changes)::bigint + length(undo)) OVER (ORDER BY revision) - length(changes) - length(undo) AS before
            FROM gacl_journal WHERE realm = $1 AND revision BETWEEN $2 AND $3 ORDER BY revision LIMIT 2000
        ) AS entries WHERE before < $4 ORDER BY revision";
    let numbers = [realm, *revisions.start(), *revisions.end(), ENTRIES_BYTES].map(|number| number as i64);
    let rows =
        connection.query_typed(query, &numbers.each_ref().map(|number| (number as _, Type::INT8))).await?;
    let bytes = |row, index| column(row, index).map(Bytes::copy_from_slice);
    rows.iter()
        .map(|row| Ok(Entry { header: header(row)?, changes: bytes(row, 1)?, undo: bytes(row, 2)? }))
        .collect()
}

pub(super) async fn write(connection: &Connection, batch: &Batch) -> Result<(), StoreError> {
    for realm in &batch.erased {
        let erase = "
            WITH records AS (DELETE FROM gacl_records WHERE realm = $1), journal AS (DELETE FROM gacl_journal WHERE realm = $1)
            DELETE FROM gacl_realms WHERE id = $1";
        connection.query_typed(erase, &[(&(*realm as i64), Type::INT8)]).await?;
    }
    for write in &batch.written {
        tokio::try_join!(write_records(connection, write), write_journal(connection, write))?;
    }
    run(connection, &format!("NOTIFY {CHANNEL}")).await
}

async fn write_records(connection: &Connection, write: &RealmWrite) -> Result<(), StoreError> {
    const MOST_BYTES: usize = 16 << 20;
    let statement = "
        WITH given AS (SELECT * FROM unnest($2, $3) AS given (key, record)),
        deleted AS (DELETE FROM gacl_records WHERE realm = $1 AND key = ANY (ARRAY(SELECT key FROM given WHERE record IS NULL)))
        INSERT INTO gacl_records SELECT $1, key, record FROM given WHERE record IS NOT NULL
        ON CONFLICT (realm, key) DO UPDATE SET record = excluded.record";
    let mut rest = write.records.iter().peekable();
    while rest.peek().is_some() {
        let mut bytes = 0;
        let chunk = std::iter::from_fn(|| {
            rest.next_if(|(key, value)| {
                bytes += key.len() + value.as_ref().map_or(0, Bytes::len);
                bytes <= MOST_BYTES
            })
        });
        let (keys, values): (Vec<&[u8]>, Vec<Option<&[u8]>>) =
            chunk.map(|(key, value)| (&key[..], value.as_deref())).unzip();
        connection
            .query_typed(
                statement,
                &[
                    (&(write.head.id as i64), Type::INT8),
                    (&keys, Type::BYTEA_ARRAY),
                    (&values, Type::BYTEA_ARRAY),
                ],
            )
            .await?;
    }
    Ok(())
}

async fn write_journal(
    connection: &Connection,
    RealmWrite { head, entries, trimmed, .. }: &RealmWrite,
) -> Result<(), StoreError> {
    let statement = "
        WITH trimmed AS (DELETE FROM gacl_journal WHERE realm = $1 AND revision BETWEEN $5 AND $6),
        appended AS (INSERT INTO gacl_journal SELECT $1, * FROM unnest($7, $8, $9, $10))
        INSERT INTO gacl_realms VALUES ($1, $2, $3, $4)
        ON CONFLICT (id) DO UPDATE SET name = excluded.name, revision = excluded.revision, tag = excluded.tag";
    let (first, last) = trimmed.clone().map_or((1, 0), RangeInclusive::into_inner);
    let [id, revision, tag, first, last] =
        [head.id, head.revision, head.tag, first, last].map(|number| number as i64);
    let revisions: Vec<i64> = entries.iter().map(|entry| entry.header.revision as i64).collect();
    let headers: Vec<Vec<u8>> = entries.iter().map(|entry| entry.header.encode_to_vec()).collect();
    let (changes, undo): (Vec<&[u8]>, Vec<&[u8]>) =
        entries.iter().map(|entry| (&entry.changes[..], &entry.undo[..])).unzip();
    let parameters: [Parameter<'_>; 10] = [
        (&id, Type::INT8),
        (&head.name, Type::TEXT),
        (&revision, Type::INT8),
        (&tag, Type::INT8),
        (&first, Type::INT8),
        (&last, Type::INT8),
        (&revisions, Type::INT8_ARRAY),
        (&headers, Type::BYTEA_ARRAY),
        (&changes, Type::BYTEA_ARRAY),
        (&undo, Type::BYTEA_ARRAY),
    ];
    connection.query_typed(statement, &parameters).await?;
    Ok(())
}
