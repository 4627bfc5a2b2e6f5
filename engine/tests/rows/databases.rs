//! The four databases.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use gacl_engine::{Dialect, Sql};
use rusqlite::types::Value as SqliteValue;
use serde_json::Value;

use crate::storage::{Cell, IN_UTC};
use crate::support::postgres::{self, spawn_until};
use crate::support::running::Running;
use crate::world::{Layout, Row, text};

pub trait Database {
    fn dialect(&self) -> Dialect;
    fn fill(&mut self, layout: &Layout, rows: &[Row]);
    /// For each query, the positions of the rows that it selects.
    fn select(&mut self, layout: &Layout, queries: &[Sql]) -> Vec<BTreeSet<usize>>;

    /// Whether it can tell a time without a zone from an instant.
    fn tells_times_apart(&self) -> bool {
        true
    }
}

fn definitions(layout: &Layout) -> String {
    let columns = layout.columns.iter().map(|(name, (native, ..))| format!(", {name} {native}"));
    format!("place integer{}", columns.collect::<String>())
}

fn cells(layout: &Layout, position: usize, row: &Row) -> Vec<Cell> {
    let stored = layout.columns.iter().map(|(name, (.., spelling))| spelling.as_stored(row.get(name)));
    [Cell::Json(position.into())].into_iter().chain(stored).collect()
}

fn tuple(values: impl IntoIterator<Item = String>) -> String {
    values.into_iter().collect::<Vec<_>>().join(", ")
}

fn values(layout: &Layout, rows: &[Row], literal: fn(&Cell) -> String) -> String {
    let row = |(position, row)| format!("({})", tuple(cells(layout, position, row).iter().map(literal)));
    tuple(rows.iter().enumerate().map(row))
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

    fn fill(&mut self, layout: &Layout, rows: &[Row]) {
        let table = format!(
            "DROP TABLE IF EXISTS `the rows`; CREATE TABLE `the rows` ({}); CREATE INDEX by_id ON `the rows` (id); CREATE INDEX by_parent ON `the rows` (parent)",
            definitions(layout)
        );
        self.0.execute_batch(&table).unwrap();
        let mut insert = self.0.prepare("INSERT INTO `the rows` VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)").unwrap();
        for (position, row) in rows.iter().enumerate() {
            let bound = cells(layout, position, row).into_iter().map(|cell| match cell {
                Cell::Json(value) => Self::bound(value),
                Cell::Bytes(digits) => {
                    u128::from_str_radix(&digits, 16).unwrap().to_be_bytes().to_vec().into()
                }
            });
            insert.execute(rusqlite::params_from_iter(bound)).unwrap();
        }
    }

    fn select(&mut self, layout: &Layout, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        self.0.execute_batch(&layout.settings.join(";")).unwrap();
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

    fn fill(&mut self, layout: &Layout, rows: &[Row]) {
        let rows = values(layout, rows, |cell| match cell {
            Cell::Json(value) => Self::literal(value),
            Cell::Bytes(_) => panic!("PostgreSQL has a type for UUIDs"),
        });
        self.run(&format!(
            "DROP TABLE IF EXISTS \"the rows\"; CREATE UNLOGGED TABLE \"the rows\" ({}); INSERT INTO \"the rows\" VALUES {rows};
            CREATE INDEX ON \"the rows\" (id); CREATE INDEX ON \"the rows\" (parent); CREATE INDEX ON \"the rows\" (t);",
            definitions(layout)
        ));
    }

    fn select(&mut self, layout: &Layout, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        let statements = queries.iter().map(|Sql { sql, params, .. }| {
            let element = |item: &Value| format!("\"{}\"", text(item).replace('\\', "\\\\").replace('"', "\\\""));
            let as_sent = |value: &Value| value.as_array().map_or(value.clone(), |items| format!("{{{}}}", tuple(items.iter().map(element))).into());
            let params = if params.is_empty() { String::new() } else { format!("({})", tuple(params.iter().map(|it| Self::literal(&as_sent(it))))) };
            format!("PREPARE it AS SELECT string_agg(place::text, ',') FROM \"the rows\" WHERE {sql}; EXECUTE it{params}; DEALLOCATE it;\n")
        });
        self.run(&format!("{};\n{}", layout.settings.join(";"), statements.collect::<String>()))
    }
}

/// MySQL or MariaDB.
pub struct Mysql {
    _process: Running,
    folder: tempfile::TempDir,
    is_mariadb: bool,
}

impl Mysql {
    pub fn mariadb() -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("data")).unwrap();
        Self::start("/usr/sbin/mariadbd", &["--skip-grant-tables", "--skip-innodb"], folder, true)
    }

    /// `MYSQLD` names the program, since MariaDB installs one of the same name.
    pub fn mysql_8() -> Self {
        let program = std::env::var("MYSQLD").expect("MYSQLD names no program");
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(&program);
        command.args(["--no-defaults", "--user=root", "--initialize-insecure", "--datadir"]);
        assert!(command.arg(folder.path().join("data")).output().unwrap().status.success());
        Self::start(&program, &["--mysqlx=0", "--skip-log-bin"], folder, false)
    }

    fn start(program: &str, options: &[&str], folder: tempfile::TempDir, is_mariadb: bool) -> Self {
        let path = |name: &str| folder.path().join(name);
        let mut command = Command::new(program);
        command.args([
            "--no-defaults",
            "--user=root",
            "--skip-networking",
            "--default-storage-engine=MyISAM",
        ]);
        command.args(options).arg("--datadir").arg(path("data")).arg("--socket").arg(path("socket"));
        let process = Running(spawn_until(&mut command, "ready for connections", &path("log")));
        Self { _process: process, folder, is_mariadb }
    }

    fn literal(value: &Value) -> String {
        match value {
            Value::String(text) => {
                format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''").replace('\0', "\\0"))
            }
            other => other.to_string(),
        }
    }

    fn run(&self, script: &str) -> Vec<BTreeSet<usize>> {
        let mut client = Command::new("mariadb");
        client.args(["--no-defaults", "--default-character-set=utf8mb4", "-N", "-uroot", "--socket"]);
        client.arg(self.folder.path().join("socket"));
        run(client, &format!("CREATE DATABASE IF NOT EXISTS test; USE test;\n{script}"))
    }
}

impl Database for Mysql {
    fn dialect(&self) -> Dialect {
        Dialect::Mysql
    }

    fn tells_times_apart(&self) -> bool {
        !self.is_mariadb
    }

    fn fill(&mut self, layout: &Layout, rows: &[Row]) {
        let rows = values(layout, rows, |cell| match cell {
            Cell::Json(value) => Self::literal(value),
            Cell::Bytes(digits) => format!("x'{digits}'"),
        });
        self.run(&format!(
            "{IN_UTC}; DROP TABLE IF EXISTS `the rows`;
            CREATE TABLE `the rows` ({}, KEY (id), KEY (parent)); INSERT INTO `the rows` VALUES {rows};",
            definitions(layout)
        ));
    }

    /// Some drivers prepare a statement, and others write its parameters into the text. The queries take turns.
    fn select(&mut self, layout: &Layout, queries: &[Sql]) -> Vec<BTreeSet<usize>> {
        let mut script = format!("{}; SET group_concat_max_len = 100000;\n", layout.settings.join(";"));
        for (number, Sql { sql, params, .. }) in queries.iter().enumerate() {
            let query = format!("SELECT coalesce(group_concat(place), '') FROM `the rows` WHERE {sql}");
            let literals = params.iter().map(Self::literal);
            if number % 2 == 1 || params.is_empty() {
                let pieces = query.split('?').zip(literals.chain([";\n".to_owned()]));
                script.extend(pieces.map(|(text, literal)| format!("{text}{literal}")));
            } else {
                let assignments =
                    tuple(literals.enumerate().map(|(at, literal)| format!("@p{at} = {literal}")));
                let variables = tuple((0..params.len()).map(|at| format!("@p{at}")));
                script += &format!(
                    "PREPARE it FROM {}; SET {assignments}; EXECUTE it USING {variables};\n",
                    Self::literal(&query.into())
                );
            }
        }
        self.run(&script)
    }
}
