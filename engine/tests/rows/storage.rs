//! The ways in which applications store each type of column, and the sessions through which they read it.

use gacl_engine::Dialect;
use serde_json::Value;

/// How a value is written into a column, or what a check then sees of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Spelling {
    Plain,
    UpperCase,
    WithoutDashes,
    UpperCaseWithoutDashes,
    Bytes,
    /// A driver returns it padded to this many letters.
    Padded(usize),
    /// The database drops trailing spaces.
    Trimmed,
    NotNegative,
    /// It can hold ids from 2⁶³ too.
    Wide,
    /// With a space for the `T`, and no zone.
    Naive,
    /// In a zone nine hours ahead.
    Ahead,
    /// As `Naive`, and no later than 2037.
    Instant,
}

/// A type in the database, the type that gacl is told, and how values are spelt.
pub type Storage = (&'static str, &'static str, Spelling);

pub fn storages(dialect: Dialect, kind: &str) -> &'static [Storage] {
    use Spelling::*;
    match (dialect, kind) {
        (Dialect::Sqlite, "text") => &[
            ("TEXT COLLATE NOCASE", "text", Plain),
            ("VARCHAR(20) COLLATE RTRIM", "text", Plain),
            ("", "text", Plain),
        ],
        (Dialect::Sqlite, "integer") => &[("INTEGER", "integer", Plain), ("", "integer", Plain)],
        (Dialect::Sqlite, "number") => &[("REAL", "number", Plain), ("NUMERIC", "number", Plain)],
        (Dialect::Sqlite, "bool") => &[("BOOLEAN", "bool", Plain)],
        (Dialect::Sqlite, "uuid") => &[
            ("TEXT", "uuid", Plain),
            ("TEXT", "uuid", UpperCase),
            ("CHAR(32)", "uuid", WithoutDashes),
            ("TEXT COLLATE NOCASE", "uuid", UpperCaseWithoutDashes),
            ("BLOB", "uuid", Bytes),
        ],
        (Dialect::Sqlite, _) => {
            &[("TEXT", "timestamp", Plain), ("DATETIME", "datetime", Naive), ("TEXT", "timestamptz", Ahead)]
        }
        (Dialect::Postgres, "text") => &[
            ("text COLLATE loose", "text", Plain),
            ("varchar(20)", "text", Plain),
            ("char(4)", "text", Padded(4)),
        ],
        (Dialect::Postgres, "integer") => &[("bigint", "integer", Plain), ("numeric(20)", "integer", Wide)],
        (Dialect::Postgres, "number") => {
            &[("float8", "number", Plain), ("real", "number", Plain), ("numeric", "number", Plain)]
        }
        (Dialect::Postgres, "bool") => &[("boolean", "bool", Plain)],
        (Dialect::Postgres, "uuid") => &[("uuid", "uuid", Plain)],
        (Dialect::Postgres, _) => &[("timestamptz", "timestamp", Plain), ("timestamp", "timestamp", Naive)],
        (_, "text") => &[
            ("VARCHAR(20) CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci", "text", Plain),
            ("VARCHAR(20) CHARACTER SET utf16", "text", Plain),
            ("CHAR(20) CHARACTER SET utf8mb4", "text", Trimmed),
            ("VARBINARY(40)", "text", Plain),
        ],
        (_, "integer") => &[
            ("BIGINT", "integer", Plain),
            ("BIGINT UNSIGNED ZEROFILL", "integer", NotNegative),
            ("DECIMAL(20)", "integer", Wide),
        ],
        (_, "number") => {
            &[("DOUBLE", "number", Plain), ("FLOAT", "number", Plain), ("DECIMAL(30, 4)", "number", Plain)]
        }
        (_, "bool") => &[("BOOLEAN", "bool", Plain), ("BIT(1)", "bool", Plain)],
        (_, "uuid") => &[
            ("CHAR(36)", "uuid", Plain),
            ("CHAR(36) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", "uuid", UpperCase),
            ("CHAR(32) CHARACTER SET ascii", "uuid", WithoutDashes),
            ("BINARY(16)", "uuid", Bytes),
        ],
        (_, _) => &[
            ("DATETIME(6)", "timestamp", Naive),
            ("DATETIME(6)", "datetime", Naive),
            ("TIMESTAMP(6) NULL", "timestamp", Instant),
            ("TIMESTAMP(6) NULL", "timestamptz", Instant),
        ],
    }
}

/// Each list has the alternatives for one setting.
pub fn settings(dialect: Dialect) -> &'static [&'static [&'static str]] {
    match dialect {
        Dialect::Sqlite => &[&["PRAGMA case_sensitive_like = 0", "PRAGMA automatic_index = 0"]],
        Dialect::Postgres => &[
            &["SET TimeZone = 'UTC'", "SET TimeZone = 'Asia/Tokyo'", "SET TimeZone = 'America/St_Johns'"],
            &[
                "SET client_encoding = 'UTF8'",
                "SET client_encoding = 'LATIN1'",
                "SET client_encoding = 'SQL_ASCII'",
            ],
            &["SET DateStyle = 'ISO'", "SET DateStyle = 'German'"],
            &["SET IntervalStyle = 'postgres'", "SET IntervalStyle = 'sql_standard'"],
            &["SET enable_seqscan = on", "SET enable_seqscan = off"],
        ],
        _ => &[
            &[IN_UTC, "SET time_zone = '+09:00'", "SET time_zone = '-03:30'"],
            &["SET NAMES utf8mb4", "SET NAMES latin1", "SET NAMES utf8mb3"],
            &["SET sql_mode = DEFAULT", "SET sql_mode = 'ANSI,TRADITIONAL'"],
        ],
    }
}

pub const IN_UTC: &str = "SET time_zone = '+00:00'";

pub enum Cell {
    Json(Value),
    /// In hexadecimal.
    Bytes(String),
}

impl Spelling {
    /// The nearest value that such a column gives back.
    pub fn as_read(self, value: &Value) -> Value {
        match (self, value) {
            (Self::Padded(width), Value::String(text)) => format!("{text:width$}").into(),
            (Self::Trimmed, Value::String(text)) => text.trim_end_matches(' ').into(),
            (Self::Instant, Value::String(text)) => text.replace("2999", "2037").into(),
            (Self::NotNegative, Value::Number(number)) if number.as_i64().is_some_and(i64::is_negative) => {
                3.into()
            }
            (Self::NotNegative | Self::Wide, _) => value.clone(),
            (_, Value::Number(number)) if number.is_u64() && !number.is_i64() => 1.into(),
            _ => value.clone(),
        }
    }

    pub fn as_stored(self, value: &Value) -> Cell {
        let Value::String(text) = value else { return Cell::Json(value.clone()) };
        let text = match self {
            Self::Bytes => return Cell::Bytes(text.replace('-', "")),
            Self::UpperCase => text.to_uppercase(),
            Self::WithoutDashes => text.replace('-', ""),
            Self::UpperCaseWithoutDashes => text.replace('-', "").to_uppercase(),
            Self::Naive | Self::Instant => text.replace('T', " ").replace('Z', ""),
            Self::Ahead => text.replace("T00", "T09").replace('Z', "+09:00"),
            _ => text.clone(),
        };
        Cell::Json(text.into())
    }
}
