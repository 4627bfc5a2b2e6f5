//! A database of format 1, which has a row for each record. It stays so while servers of the first
//! release share it.

use gacl_engine::{Change, Key, Kind};
use gacl_proto::IntoProto;
use gacl_proto::v1::Position;
use prost::bytes::Bytes;
use tokio_postgres::types::Type;
use tokio_stream::StreamExt;

use super::connection::Connection;
use super::sql::{self, column, run};
use crate::store::{RealmWrite, StoreError, decode_changes, encode_changes};

/// The commit that runs this also gives every realm a checkpoint.
pub(super) const MIGRATION: &str = "
    DROP TABLE gacl_records;
    ALTER TABLE gacl_format ADD COLUMN seal bigint NOT NULL DEFAULT 0;
    ALTER TABLE gacl_realms ADD COLUMN head bytea NOT NULL DEFAULT '';
    UPDATE gacl_format SET version = 2";

/// They spell the channel without quotes. Another role's statements are hidden, and then the name has to do.
pub(super) async fn has_older_servers(connection: &Connection) -> Result<bool, StoreError> {
    let query = "
        SELECT 1 FROM pg_stat_activity WHERE datname = current_database()
        AND (query = 'LISTEN gacl' OR (application_name = 'gacl' AND query LIKE '<insufficient%'))";
    Ok(!connection.query_typed(query, &[]).await?.is_empty())
}

pub(super) async fn load(
    connection: &Connection,
    realm: u64,
    on_records: &mut dyn FnMut(Bytes) -> Result<(), StoreError>,
) -> Result<Position, StoreError> {
    run(connection, "BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
    let position = sql::catalog(connection).await?.by_id(realm).map(|head| head.position());
    let query = "SELECT record FROM gacl_records WHERE realm = $1 ORDER BY key";
    let mut rows = std::pin::pin!(connection.query_typed_raw(query, [(realm as i64, Type::INT8)]).await?);
    let mut records = Vec::new();
    while let Some(row) = rows.next().await {
        records.extend_from_slice(column(&row?, 0)?);
    }
    run(connection, "COMMIT").await?;
    on_records(records.into())?;
    position.ok_or_else(|| StoreError::Unavailable("the realm was deleted while it was loaded".to_owned()))
}

pub(super) async fn erase(connection: &Connection, realm: u64) -> Result<(), StoreError> {
    let statement = "DELETE FROM gacl_records WHERE realm = $1";
    Ok(connection.query_typed(statement, &[(&(realm as i64), Type::INT8)]).await.map(drop)?)
}

pub(super) async fn write_records(connection: &Connection, write: &RealmWrite) -> Result<(), StoreError> {
    const MOST_BYTES: usize = 16 << 20;
    let statement = "
        WITH given AS (SELECT * FROM unnest($2, $3) AS given (key, record)),
        deleted AS (DELETE FROM gacl_records WHERE realm = $1 AND key = ANY (ARRAY(SELECT key FROM given WHERE record IS NULL)))
        INSERT INTO gacl_records SELECT $1, key, record FROM given WHERE record IS NOT NULL
        ON CONFLICT (realm, key) DO UPDATE SET record = excluded.record";
    let changes = [&write.records].into_iter().chain(write.entries.iter().map(|entry| &entry.changes));
    let mut records = std::collections::BTreeMap::new();
    for change in changes.cloned().flat_map(decode_changes::<Change>) {
        let change = change?;
        records.insert(
            row_key(&change.key()),
            matches!(change, Change::Put(_)).then(|| encode_changes([change].into_iter())),
        );
    }
    let mut rest = records.iter().peekable();
    while rest.peek().is_some() {
        let mut bytes = 0;
        let some = std::iter::from_fn(|| {
            rest.next_if(|(key, value)| {
                bytes += key.len() + value.as_ref().map_or(0, Bytes::len);
                bytes <= MOST_BYTES
            })
        });
        let (keys, values): (Vec<&[u8]>, Vec<Option<&[u8]>>) =
            some.map(|(key, value)| (&key[..], value.as_deref())).unzip();
        let id = write.head.id as i64;
        connection
            .query_typed(
                statement,
                &[(&id, Type::INT8), (&keys, Type::BYTEA_ARRAY), (&values, Type::BYTEA_ARRAY)],
            )
            .await?;
    }
    Ok(())
}

/// A long name is cut and hashed.
fn row_key(key: &Key) -> Vec<u8> {
    const LONGEST_NAME: usize = 64;
    let kind = |kind: &Kind| IntoProto::<i32>::into_proto(*kind) as u8;
    let (prefix, name) = match key {
        Key::Section(of, name) => ([b's', kind(of)], name.as_bytes()),
        Key::Entity(of, name) => ([b'e', kind(of)], name.as_bytes()),
        Key::Rule(id) => ([b'r', 0], id.as_bytes()),
        _ => ([b'c', 0], &[][..]),
    };
    if name.len() <= LONGEST_NAME {
        return [&prefix, name].concat();
    }
    [&prefix, &name[..LONGEST_NAME], ring::digest::digest(&ring::digest::SHA256, name).as_ref()].concat()
}
