//! The tables, and every statement. Text and bytes are always parameters.

use std::ops::RangeInclusive;

use prost::Message;
use prost::bytes::Bytes;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, ToSql, Type};
use tokio_stream::StreamExt;

use super::connection::{Connection, IS_WRITABLE, require_writable};
use crate::store::{
    Batch, Catalog, ENTRIES_BYTES, Entry, FORMAT_VERSION, Head, Header, RealmWrite, StoreError,
};

pub(super) const CHANNEL: &str = "\"gacl\"";

const TABLES: &str = "
    CREATE TABLE gacl_format (version integer NOT NULL, seal bigint NOT NULL);
    CREATE TABLE gacl_realms (
        id bigint PRIMARY KEY, name text NOT NULL UNIQUE, revision bigint NOT NULL, tag bigint NOT NULL, head bytea NOT NULL);
    CREATE TABLE gacl_journal (
        realm bigint NOT NULL, revision bigint NOT NULL, header bytea NOT NULL, changes bytea NOT NULL, undo bytea NOT NULL,
        PRIMARY KEY (realm, revision));";

/// Chunks are compressed already.
const PACKS: &str = "
    CREATE TABLE gacl_packs (
        id bigint NOT NULL, number bigint NOT NULL, written_at timestamptz NOT NULL DEFAULT now(), chunk bytea NOT NULL,
        PRIMARY KEY (id, number));
    ALTER TABLE gacl_packs ALTER chunk SET STORAGE EXTERNAL;";

/// A server that freezes with the write lock loses it, well before the others give up waiting. The commit waits for
/// the disk even where the database's setting says otherwise, or comes to say so meanwhile. Warnings are
/// asked for, since one is the only sign that a commit's wait for the standby was cancelled.
pub(super) const BEGIN: &str = "
    BEGIN ISOLATION LEVEL READ COMMITTED;
    SET LOCAL idle_in_transaction_session_timeout = '10s';
    SET LOCAL lock_timeout = '15s';
    SET LOCAL client_min_messages = 'warning';
    SELECT set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)";

type Parameter<'a> = (&'a (dyn ToSql + Sync), Type);

pub(super) async fn run(connection: &Connection, statements: &str) -> Result<(), StoreError> {
    Ok(connection.batch_execute(statements).await?)
}

pub(super) fn column<'a, T: FromSql<'a>>(row: &'a Row, index: usize) -> Result<T, StoreError> {
    row.try_get(index).map_err(StoreError::damaged)
}

pub(super) async fn prepare(connection: &Connection) -> Result<(), StoreError> {
    // The lock's number spells "gacl". It lets only one of several servers that start at once make the tables.
    run(connection, &format!("{BEGIN}; SELECT pg_advisory_xact_lock(1734435692)")).await?;
    let query = "SELECT name FROM unnest('{gacl_format,gacl_realms,gacl_journal,gacl_packs}'::text[]) AS name WHERE to_regclass(name) IS NULL";
    let missing = connection.query_typed(query, &[]).await?;
    match missing.iter().map(|row| column(row, 0)).collect::<Result<Vec<&str>, _>>()?[..] {
        [] => {}
        [_, _, _, _] => {
            run(
                connection,
                &format!("{TABLES} {PACKS} INSERT INTO gacl_format VALUES ({FORMAT_VERSION}, 0)"),
            )
            .await?;
        }
        ["gacl_packs"] if matches!(heads(connection).await?, Stored::Format1(_)) => {
            run(connection, PACKS).await?;
        }
        [table, ..] => return Err(StoreError::damaged(format_args!("the table {table} is missing"))),
    }
    run(connection, "COMMIT").await
}

/// The heads in a database.
pub(super) enum Stored {
    Format1(Vec<Head>),
    Current(Catalog),
}

impl Stored {
    /// A running server meets format 1 only if someone has restored an old dump under it.
    pub(super) fn into_catalog(self) -> Result<Catalog, StoreError> {
        match self {
            Self::Current(catalog) => Ok(catalog),
            Self::Format1(_) => Err(StoreError::WrongFormat(
                "the database has format 1; restart this server to migrate it".to_owned(),
            )),
        }
    }
}

/// One statement, so that it is of one instant. It takes whichever columns there are, since those depend on
/// the format. A database that takes no writes vouches for nothing, since another may have taken its place.
pub(super) async fn heads(connection: &Connection) -> Result<Stored, StoreError> {
    let query = format!(
        "SELECT (SELECT count(*) FROM gacl_format) AS formats, {IS_WRITABLE} AS is_writable, * FROM gacl_format LEFT JOIN gacl_realms ON true"
    );
    let rows = connection.query_typed(&query, &[]).await?;
    let number = |row: &Row, name: &str| {
        row.try_get::<_, i64>(name).map(|number| number as u64).map_err(StoreError::damaged)
    };
    let first = rows.first().filter(|row| number(row, "formats").is_ok_and(|count| count == 1));
    let first =
        first.ok_or_else(|| StoreError::damaged("the table gacl_format does not have its one row"))?;
    require_writable(first.try_get("is_writable")?)?;
    let is_format_1 =
        StoreError::require_format(first.try_get("version").map_err(StoreError::damaged)?)? == 1;
    let head = |row: &Row| {
        let rest = if is_format_1 { &[][..] } else { row.try_get("head").map_err(StoreError::damaged)? };
        Ok(Head {
            id: number(row, "id")?,
            name: row.try_get("name").map_err(StoreError::damaged)?,
            revision: number(row, "revision")?,
            tag: number(row, "tag")?,
            ..Head::decode(rest).map_err(StoreError::damaged)?
        })
    };
    let realms = rows.iter().filter(|row| !matches!(row.try_get::<_, Option<i64>>("id"), Ok(None)));
    let heads = realms.map(head).collect::<Result<_, StoreError>>()?;
    // The catalog's checksum is in the column `seal`.
    match (is_format_1, number(first, "seal")) {
        (true, Ok(_)) => Err(StoreError::damaged("the table gacl_format says 1, and is of a later format")),
        (true, Err(_)) => Ok(Stored::Format1(heads)),
        (false, checksum) => Ok(Stored::Current(Catalog::new(heads, checksum?))),
    }
}

/// Returns the heads as they are once the lock is held. The two statements are pipelined, and run in order.
pub(super) async fn take_write_lock(connection: &Connection) -> Result<Stored, StoreError> {
    let (locked, stored) =
        tokio::join!(biased; run(connection, "SELECT 1 FROM gacl_format FOR UPDATE"), heads(connection));
    locked.map_err(|error| StoreError::Unavailable(format!("cannot take the write lock: {error}")))?;
    stored
}

pub(super) async fn headers(
    connection: &Connection,
    realm: u64,
    revisions: RangeInclusive<u64>,
) -> Result<Vec<Header>, StoreError> {
    let query =
        "SELECT header FROM gacl_journal WHERE realm = $1 AND revision BETWEEN $2 AND $3 ORDER BY revision";
    numbered(connection, query, [realm, *revisions.start(), *revisions.end()])
        .await?
        .iter()
        .map(header)
        .collect()
}

async fn numbered<const N: usize>(
    connection: &Connection,
    query: &str,
    numbers: [u64; N],
) -> Result<Vec<Row>, StoreError> {
    let numbers = numbers.map(|number| number as i64);
    Ok(connection.query_typed(query, &numbers.each_ref().map(|number| (number as _, Type::INT8))).await?)
}

/// Not waited for on disk: the commit that refers to the pack comes later in the same log, and counts its chunks.
pub(super) async fn write_chunk(
    connection: &Connection,
    id: u64,
    number: i64,
    chunk: &[u8],
) -> Result<(), StoreError> {
    let statement = "
        INSERT INTO gacl_packs (id, number, chunk) SELECT $1, $2, $3 FROM set_config('synchronous_commit', 'off', true)";
    connection
        .query_typed(statement, &[(&(id as i64), Type::INT8), (&number, Type::INT8), (&chunk, Type::BYTEA)])
        .await?;
    Ok(())
}

pub(super) async fn read_pack(
    connection: &Connection,
    id: u64,
    on_chunk: &mut dyn FnMut(&[u8]) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let query = "SELECT chunk FROM gacl_packs WHERE id = $1 ORDER BY number";
    let mut rows = std::pin::pin!(connection.query_typed_raw(query, [(id as i64, Type::INT8)]).await?);
    while let Some(row) = rows.next().await {
        on_chunk(column(&row?, 0)?)?;
    }
    Ok(())
}

/// Waits for no standby: a pack that comes back is swept up again.
pub(super) async fn drop_pack(connection: &Connection, id: u64) -> Result<(), StoreError> {
    let statement =
        "DELETE FROM gacl_packs USING set_config('synchronous_commit', 'off', true) WHERE id = $1";
    numbered(connection, statement, [id]).await.map(drop)
}

pub(super) async fn packs_older_than(connection: &Connection, seconds: u64) -> Result<Vec<u64>, StoreError> {
    let query =
        "SELECT id FROM gacl_packs GROUP BY id HAVING max(written_at) <= now() - $1 * interval '1 second'";
    numbered(connection, query, [seconds])
        .await?
        .iter()
        .map(|row| column::<i64>(row, 0).map(|id| id as u64))
        .collect()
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
    let rows =
        numbered(connection, query, [realm, *revisions.start(), *revisions.end(), ENTRIES_BYTES]).await?;
    let bytes = |row, index| column(row, index).map(Bytes::copy_from_slice);
    rows.iter()
        .map(|row| Ok(Entry { header: header(row)?, changes: bytes(row, 1)?, undo: bytes(row, 2)? }))
        .collect()
}

pub(super) async fn write(connection: &Connection, batch: &Batch) -> Result<(), StoreError> {
    for pack in &batch.new_packs {
        let rows = numbered(
            connection,
            "SELECT 1 FROM gacl_packs WHERE id = $1 HAVING count(*) = $2",
            [pack.id, pack.chunks],
        );
        if rows.await?.is_empty() {
            return Err(StoreError::Unavailable(format!("the pack {:016x} is gone", pack.id)));
        }
    }
    for realm in &batch.erased {
        let erase = "WITH journal AS (DELETE FROM gacl_journal WHERE realm = $1) DELETE FROM gacl_realms WHERE id = $1";
        numbered(connection, erase, [*realm]).await?;
    }
    for write in &batch.written {
        write_realm(connection, write).await?;
    }
    run(
        connection,
        &format!(
            "UPDATE gacl_format SET seal = '{}', version = greatest(version, {}); NOTIFY {CHANNEL}",
            batch.checksum as i64,
            batch.format()
        ),
    )
    .await
}

async fn write_realm(
    connection: &Connection,
    RealmWrite { head, entries, trimmed }: &RealmWrite,
) -> Result<(), StoreError> {
    let statement = "
        WITH trimmed AS (DELETE FROM gacl_journal WHERE realm = $1 AND revision >= $5 AND revision < $6),
        appended AS (INSERT INTO gacl_journal SELECT $1, * FROM unnest($7, $8, $9, $10))
        INSERT INTO gacl_realms VALUES ($1, $2, $3, $4, $11)
        ON CONFLICT (id) DO UPDATE SET name = excluded.name, revision = excluded.revision, tag = excluded.tag, head = excluded.head";
    let [id, revision, tag, first, end] =
        [head.id, head.revision, head.tag, trimmed.start, trimmed.end].map(|number| number as i64);
    let revisions: Vec<i64> = entries.iter().map(|entry| entry.header.revision as i64).collect();
    let headers: Vec<Vec<u8>> = entries.iter().map(|entry| entry.header.encode_to_vec()).collect();
    let parts: Vec<[Bytes; 2]> = entries.iter().map(Entry::stored_parts).collect();
    let (changes, undo): (Vec<&[u8]>, Vec<&[u8]>) =
        parts.iter().map(|[changes, undo]| (&changes[..], &undo[..])).unzip();
    let rest = Head { id: 0, name: String::new(), revision: 0, tag: 0, ..head.clone() }.encode_to_vec();
    let parameters: [Parameter<'_>; 11] = [
        (&id, Type::INT8),
        (&head.name, Type::TEXT),
        (&revision, Type::INT8),
        (&tag, Type::INT8),
        (&first, Type::INT8),
        (&end, Type::INT8),
        (&revisions, Type::INT8_ARRAY),
        (&headers, Type::BYTEA_ARRAY),
        (&changes, Type::BYTEA_ARRAY),
        (&undo, Type::BYTEA_ARRAY),
        (&rest, Type::BYTEA),
    ];
    connection.query_typed(statement, &parameters).await?;
    Ok(())
}
