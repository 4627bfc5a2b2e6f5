//! `drive`'s documents in PostgreSQL, with their folders kept only there: a filter against checking each row.

use std::time::Instant;

use anyhow::{Result, ensure};
use gacl_client::Replica;
use gacl_engine::{Check, Dialect, Entity, Facts, Policy, Record, Rule, Strategy, Table, WriteOptions};
use prost::bytes::BytesMut;
use serde_json::Value;
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, NoTls, Row};

use crate::drive::{Drive, Spelling};
use crate::postgres::Database;
use crate::report::{quantile, ratio, row, table, time};

const PAGE: usize = 50;
const ROUNDS: usize = 5;
const CONTRACTOR: &str = "user:contractor";

/// An array of uuids, sent as text.
#[derive(Debug)]
struct Parameter(Value);

impl ToSql for Parameter {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        out.extend_from_slice(self.0.to_string().replace('[', "{").replace(']', "}").as_bytes());
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        Format::Text
    }

    to_sql_checked!();
}

struct Application {
    database: Client,
    replica: Replica,
    table: Table,
}

impl Application {
    /// `{}` in the query is the filter.
    async fn filtered(&self, user: &str, query: &str) -> Result<Vec<Row>> {
        let filter = self.replica.sql((user, "read"), &self.table, Dialect::Postgres)?;
        let params: Vec<Parameter> = filter.params.into_iter().map(Parameter).collect();
        Ok(self
            .database
            .query(&query.replace("{}", &filter.sql), &params.iter().map(|it| it as _).collect::<Vec<_>>())
            .await?)
    }

    /// The ids of the first rows that are allowed, read through a cursor in batches that grow.
    async fn checked(&mut self, user: &str, order: &str, most: usize) -> Result<Vec<String>> {
        let (transaction, mut allowed, mut size) = (self.database.transaction().await?, Vec::new(), 200);
        let cursor = transaction
            .bind(&format!("SELECT 'doc:' || id, 'folder:' || folder FROM docs {order}"), &[])
            .await?;
        while allowed.len() < most {
            let rows = transaction.query_portal(&cursor, size).await?;
            let facts: Vec<Facts> =
                rows.iter().map(|row| Facts::default().resource_groups([row.get::<_, &str>(1)])).collect();
            let checks: Vec<Check<'_>> = rows
                .iter()
                .zip(&facts)
                .map(|(row, facts)| Check::new(user, "read").on(row.get::<_, &str>(0)).with(facts))
                .collect();
            allowed.extend(
                rows.iter()
                    .zip(self.replica.batch_check(&checks)?)
                    .filter(|(_, it)| it.allowed)
                    .map(|(row, _)| row.get::<_, String>(0)),
            );
            if rows.len() < size as usize {
                break;
            }
            size = 10_000.min(2 * size);
        }
        allowed.truncate(most);
        Ok(allowed)
    }
}

fn policy(drive: &Drive, strategy: Strategy) -> Result<Policy> {
    let mut document = drive.document(strategy, Spelling::Plain);
    for record in &mut document.records {
        if let Record::Entity(entity) = record
            && entity.name.starts_with("doc:")
        {
            entity.groups.clear();
        }
    }
    // Everyone in `drive` is in teams that see much. This one has two small folders and twenty documents.
    let shared = drive.folders.iter().rev().take(2).chain(drive.docs.iter().step_by(25_000));
    document.records.push(Record::Entity(Entity::subject(CONTRACTOR)));
    document.records.extend(shared.zip(0..).map(|(name, number)| {
        Record::Rule(Rule::allow(format!("shared-{number}"), ["read"], [CONTRACTOR]).on([name]))
    }));
    Ok(Policy::default().apply(document, &WriteOptions::default())?.policy().clone())
}

pub async fn run(drive: &Drive) -> Result<()> {
    let mut server = Database::new();
    server.restart_with(&["shared_buffers=256MB"]);
    let (database, connection) = tokio_postgres::connect(&server.url(), NoTls).await?;
    tokio::spawn(connection);
    let ids: Vec<&str> = drive.docs.iter().map(|doc| doc.value()).collect();
    let folders: Vec<&str> = drive.doc_folders.iter().map(|folder| drive.folders[*folder].value()).collect();
    database.batch_execute("CREATE TABLE docs (id uuid PRIMARY KEY, folder uuid, title text)").await?;
    database.execute("INSERT INTO docs SELECT id::uuid, folder::uuid, md5(id) FROM unnest($1::text[], $2::text[]) AS given (id, folder)", &[&ids, &folders]).await?;
    database.batch_execute("CREATE INDEX ON docs (folder); CREATE INDEX ON docs (title)").await?;
    database.batch_execute("VACUUM ANALYZE docs").await?;
    let columns = Table::new("doc", "id:uuid".parse()?).parent("folder", "folder:uuid".parse()?);
    let mut app = Application { database, replica: Replica::from_policy(Policy::default()), table: columns };
    for strategy in [Strategy::DenyOverrides, Strategy::Nearest] {
        app.replica = Replica::from_policy(policy(drive, strategy)?);
        table(&format!("Listing `drive`'s documents under {strategy}: checking rows, to a filter"));
        let mut counts = Vec::new();
        for user in &drive.users[..12] {
            counts.push((
                app.filtered(user, "SELECT count(*) FROM docs WHERE {}").await?[0].get::<_, i64>(0),
                user.as_str(),
            ));
        }
        counts.sort_by_key(|(count, _)| count.abs_diff(drive.docs.len() as i64 / 3));
        for user in [counts[0].1, CONTRACTOR] {
            compare(&mut app, user).await?;
        }
    }
    Ok(())
}

async fn compare(app: &mut Application, user: &str) -> Result<()> {
    const FIRST_PAGE: &str = "SELECT 'doc:' || id FROM docs WHERE {} ORDER BY title LIMIT 50";
    let (mut samples, mut count) = ([(); 5].map(|()| Vec::new()), 0);
    for _ in 0..ROUNDS {
        let (mut since, mut laps) = (Instant::now(), samples.iter_mut());
        let mut lap = || {
            laps.next()
                .into_iter()
                .for_each(|it| it.push(std::mem::replace(&mut since, Instant::now()).elapsed().as_secs_f64()))
        };
        app.replica.sql((user, "read"), &app.table, Dialect::Postgres)?;
        lap();
        let page: Vec<String> = app.filtered(user, FIRST_PAGE).await?.iter().map(|row| row.get(0)).collect();
        lap();
        ensure!(page == app.checked(user, "ORDER BY title", PAGE).await?, "the pages differ");
        lap();
        count = app.filtered(user, "SELECT count(*) FROM docs WHERE {}").await?[0].get::<_, i64>(0);
        lap();
        ensure!(count as usize == app.checked(user, "", usize::MAX).await?.len(), "the counts differ");
        lap();
    }
    let [making, page, checked_page, counting, checked_count] = samples.map(|mut it| quantile(&mut it, 0.5));
    row(&format!("one who may see {count}: making the filter"), time(making));
    ratio("the first page", format!("{} against {}", time(checked_page), time(page)), checked_page / page);
    ratio(
        "the count",
        format!("{} against {}", time(checked_count), time(counting)),
        checked_count / counting,
    );
    let plan: Vec<String> = app
        .filtered(user, &format!("EXPLAIN (COSTS off) {FIRST_PAGE}"))
        .await?
        .iter()
        .map(|row| row.get(0))
        .collect();
    row(
        "the page's plan",
        plan.iter()
            .filter(|line| line.contains("Scan"))
            .map(|line| line.trim_start_matches([' ', '-', '>']))
            .collect::<Vec<_>>()
            .join(", "),
    );
    Ok(())
}
