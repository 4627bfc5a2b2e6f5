//! The three databases. Their text columns ignore case, as many applications' do.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use gacl_engine::{Dialect, Sql};
use rusqlite::types::Value as SqliteValue;
use serde_json::Value;

use crate::support::postgres::{self, spawn_until};
use crate::support::running::Running;
use crate::world::{COLUMNS, Row, text};

pub trait Database {
    fn dialect(&self) -> Dialect;
    fn fill(&mut self, id_type: &str, rows: &[Row]);
    /// For each query, the positions of the rows that it selects.
    fn select(&mut self, queries: &[Sql]) -> Vec<BTreeSet<usize>>;
}

fn definitions(id_type: &str, native: impl Fn(&str) -> &'static str) -> String {
    let columns = [("place", "integer"), ("id", id_type), ("parent", id_type)].into_iter().chain(COLUMNS);
    columns.map(|(name, kind)| format!("{name} {}", native(kind))).collect::<Vec<_>>().join(", ")
}

fn cells((position, row): (usize, &Row)) -> impl Iterator<Item = Value> {
    [position.into(), row.id.clone(), row.parent.clone()]
        .into_iter()
        .chain(COLUMNS.map(|(key, _)| row.attributes.get(key).cloned().unwrap_or_default()))
}

fn tuple(values: impl IntoIterator<Item = String>) -> String {
    values.into_iter().collect::<Vec<_>>().join(", ")
}

/// Each query prints one line of positions.
fn run(mut client: Command, script: &str) -> Vec<BTreeSet<usize>> {
    let mut child =
        client.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(script.as_bytes()));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{:.3000}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| line.split_terminator(',').map(|it| it.parse().unwrap()).collect())
        .collect()
}

pub struct Sqlite(rusqlite::Connection);

impl Sqlite {
    pub fn new() -> Self {
        Self(rusqlite::Connection::open_in_memory().unwrap())
    }

    fn bound(value: Value) -> SqliteValue {
        match value {
            Value::Null => SqliteValue::Null,
            Value::Bool(it) => it.into(),
            Value::Number(it) => it.as_i64().map_or_else(|| it.as_f64().into(), Into::into),
            Value::String(it) => it.into(),
            other => panic!("{other} is no parameter for SQLite"),
        }
    }
}

impl Database for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn fill(&mut self, id_type: &str, rows: &[Row]) {
        let columns = definitions(id_type, |kind| match kind {
            "integer" | "bool" => "INTEGER",
            "number" => "REAL",
            _ => "TEXT COLLATE NOCASE",
        });
        self.0
            .execute_batch(&format!("DROP TABLE IF EXISTS `the rows`; CREATE TABLE `the rows` ({columns})"))
            .unwrap();
        let mut insert = self.0.prepare("INSERT INTO `the rows` VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)").unwrap();
        rows.iter().enumerate().for_each(|row| {
            _ = insert.execute(rusqlite::params_from_iter(cells(row).map(Self::bound))).unwrap()
        });
    }

    fn select(&mut self, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        let select = |query: &Sql| {
            let mut statement =
                self.0.prepare(&format!("SELECT place FROM `the rows` WHERE {}", query.sql)).unwrap();
            let params = rusqlite::params_from_iter(query.params.iter().cloned().map(Self::bound));
            statement.query_map(params, |row| row.get(0)).unwrap().map(Result::unwrap).collect()
        };
        queries.iter().map(select).collect()
    }
}

pub struct Postgres(postgres::Database);

impl Postgres {
    pub fn new() -> Self {
        let database = postgres::Database::new();
        database.sql(
            "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
        );
        Self(database)
    }

    fn literal(value: &Value) -> String {
        match value {
            Value::Null => "NULL".to_owned(),
            other => format!("'{}'", text(other).replace('\'', "''")),
        }
    }

    fn run(&self, script: &str) -> Vec<BTreeSet<usize>> {
        let mut client = self.0.client("psql");
        client.args(["-qAt", "-v", "ON_ERROR_STOP=1"]).env("PGCLIENTENCODING", "UTF8");
        run(client, script)
    }
}

impl Database for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn fill(&mut self, id_type: &str, rows: &[Row]) {
        let columns = definitions(id_type, |kind| match kind {
            "integer" => "bigint",
            "number" => "float8",
            "bool" => "boolean",
            "uuid" => "uuid",
            "timestamp" => "timestamptz",
            _ => "text COLLATE loose",
        });
        let rows = tuple(
            rows.iter()
                .enumerate()
                .map(|row| format!("({})", tuple(cells(row).map(|cell| Self::literal(&cell))))),
        );
        self.run(&format!("DROP TABLE IF EXISTS \"the rows\"; CREATE UNLOGGED TABLE \"the rows\" ({columns}); INSERT INTO \"the rows\" VALUES {rows};"));
    }

    fn select(&mut self, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        let statements = queries.iter().map(|Sql { sql, params, .. }| {
            let element = |item: &Value| format!("\"{}\"", text(item).replace('\\', "\\\\").replace('"', "\\\""));
            let as_sent = |value: &Value| value.as_array().map_or(value.clone(), |items| format!("{{{}}}", tuple(items.iter().map(element))).into());
            let params = if params.is_empty() { String::new() } else { format!("({})", tuple(params.iter().map(|it| Self::literal(&as_sent(it))))) };
            format!("PREPARE it AS SELECT string_agg(place::text, ',') FROM \"the rows\" WHERE {sql}; EXECUTE it{params}; DEALLOCATE it;\n")
        });
        self.run(&statements.collect::<String>())
    }
}

pub struct Mariadb {
    _process: Running,
    folder: tempfile::TempDir,
}

impl Mariadb {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        std::fs::create_dir_all(path("data/test")).unwrap();
        let mut command = Command::new("/usr/sbin/mariadbd");
        command.args([
            "--no-defaults",
            "--user=root",
            "--skip-networking",
            "--skip-grant-tables",
            "--skip-innodb",
            "--default-storage-engine=MyISAM",
        ]);
        command.arg("--datadir").arg(path("data")).arg("--socket").arg(path("socket"));
        Self { _process: Running(spawn_until(&mut command, "ready for connections", &path("log"))), folder }
    }

    fn literal(value: &Value) -> String {
        match value {
            Value::String(text) => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
            other => other.to_string(),
        }
    }

    fn run(&self, script: &str) -> Vec<BTreeSet<usize>> {
        let mut client = Command::new("mariadb");
        client
            .args(["--no-defaults", "--default-character-set=utf8mb4", "-N", "test", "--socket"])
            .arg(self.folder.path().join("socket"));
        run(client, script)
    }
}

impl Database for Mariadb {
    fn dialect(&self) -> Dialect {
        Dialect::Mysql
    }

    fn fill(&mut self, id_type: &str, rows: &[Row]) {
        let columns = definitions(id_type, |kind| match kind {
            "integer" => "BIGINT",
            "number" => "DOUBLE",
            "bool" => "BOOLEAN",
            "uuid" => "CHAR(36)",
            "timestamp" => "DATETIME(6)",
            _ => "VARCHAR(200) CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci",
        });
        let cell = |cell: Value| Self::literal(&cell).replace("Z'", "'");
        let rows = tuple(rows.iter().enumerate().map(|row| format!("({})", tuple(cells(row).map(cell)))));
        self.run(&format!("DROP TABLE IF EXISTS `the rows`; CREATE TABLE `the rows` ({columns}); INSERT INTO `the rows` VALUES {rows};"));
    }

    fn select(&mut self, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        let statements = queries.iter().map(|Sql { sql, params, .. }| {
            let query = Self::literal(
                &format!("SELECT coalesce(group_concat(place), '') FROM `the rows` WHERE {sql}").into(),
            );
            format!(
                "EXECUTE IMMEDIATE {query} {} {};\n",
                if params.is_empty() { "" } else { "USING" },
                tuple(params.iter().map(Self::literal))
            )
        });
        self.run(&statements.collect::<String>())
    }
}
