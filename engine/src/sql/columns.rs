//! The tests of one column. Text is compared byte for byte whatever the column's collation, and never by LIKE.

use jiff::civil::DateTime;
use serde_json::Value;

use super::{Dialect, FALSE, Writer, chain};
use crate::model::attributes::FIRST_INEXACT;
use crate::model::table::ColumnType;
use crate::{Column, Operator, limits};

/// MySQL uses an index for a list of parameters, and seldom for a JSON table.
const MOST_LISTED_PARAMETERS: usize = 1000;

/// As classes of characters, for patterns and globs alike.
const SPACES: &str = "[ \u{a0}\u{1680}\u{2000}-\u{200a}\u{2028}\u{2029}\u{202f}\u{205f}\u{3000}]";
const CONTROLS: &str = "[^ -~\u{a0}-\u{10ffff}]";

fn sign(operator: Operator) -> Option<&'static str> {
    let signs = [
        (Operator::Less, "<"),
        (Operator::AtMost, "<="),
        (Operator::Greater, ">"),
        (Operator::AtLeast, ">="),
    ];
    signs.into_iter().find(|(known, _)| *known == operator).map(|(_, sign)| sign)
}

fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}

fn postgres_type(kind: ColumnType) -> &'static str {
    match kind {
        ColumnType::Text => "text",
        ColumnType::Integer => "bigint",
        ColumnType::Uuid => "uuid",
        ColumnType::Number => "float8",
        ColumnType::Bool => "boolean",
        // By way of text, since some drivers take nothing but their own kind of time for one.
        ColumnType::Timestamp => "text::timestamptz",
    }
}

impl Writer<'_> {
    fn bytes(&self, column: &Column) -> String {
        let name = self.name(column);
        match (self.dialect, self.kind(column)) {
            (Dialect::Sqlite, ColumnType::Text) => format!("{name} COLLATE BINARY"),
            (Dialect::Sqlite, _) => format!("CAST({name} AS TEXT)"),
            (Dialect::Postgres, _) => format!("{name}::text COLLATE \"C\""),
            (Dialect::Mysql, ColumnType::Uuid) => mysql_bytes(&format!("LOWER({name})")),
            (Dialect::Mysql, _) => mysql_bytes(&name),
        }
    }

    fn text(&mut self, text: impl Into<Value>) -> String {
        let parameter = self.parameter(text, "text");
        if self.dialect == Dialect::Mysql { mysql_bytes(&parameter) } else { parameter }
    }

    /// The nearest that such a column can hold at or below a value, and whether that is the value itself.
    fn floor(&self, kind: ColumnType, value: &Value) -> Option<(Value, bool)> {
        match (kind, value) {
            (ColumnType::Text, Value::String(text))
                if self.dialect != Dialect::Postgres || !text.contains('\0') =>
            {
                Some((value.clone(), true))
            }
            (ColumnType::Uuid, Value::String(text)) if is_uuid(text) => Some((value.clone(), true)),
            (ColumnType::Integer, Value::String(text)) => {
                text.parse::<i64>().ok().filter(|it| it.to_string() == *text).map(|it| (it.into(), true))
            }
            (ColumnType::Integer, Value::Number(number)) => {
                number.as_f64().map(|it| ((it.floor() as i64).into(), it.fract() == 0.0))
            }
            (ColumnType::Number, Value::Number(_)) | (ColumnType::Bool, Value::Bool(_)) => {
                Some((value.clone(), true))
            }
            (ColumnType::Timestamp, Value::String(text)) => {
                let time: DateTime = text.strip_suffix('Z')?.parse().ok()?;
                let (text, unit) = match self.dialect {
                    Dialect::Sqlite => (format!("{time:.3}Z"), 1_000_000),
                    Dialect::Postgres => (format!("{time:.6}Z"), 1000),
                    Dialect::Mysql => (format!("{time:.6}").replace('T', " "), 1000),
                };
                Some((text.into(), time.subsec_nanosecond() % unit == 0))
            }
            _ => None,
        }
    }

    /// A number or a time, as the database compares it.
    fn magnitude(&self, kind: ColumnType, sql: &str) -> String {
        if (self.dialect, kind) == (Dialect::Sqlite, ColumnType::Timestamp) {
            format!("julianday({sql})")
        } else {
            sql.to_owned()
        }
    }

    fn typed(&mut self, kind: ColumnType, value: Value) -> String {
        let is_large = is_large(&value);
        let parameter =
            self.parameter(if is_large { value.to_string().into() } else { value }, postgres_type(kind));
        match (self.dialect, kind) {
            (Dialect::Sqlite, ColumnType::Integer) if is_large => format!("CAST({parameter} AS INTEGER)"),
            (Dialect::Mysql, ColumnType::Integer) if is_large => format!("CAST({parameter} AS SIGNED)"),
            (Dialect::Mysql, ColumnType::Timestamp) => format!("CAST({parameter} AS DATETIME(6))"),
            _ => self.magnitude(kind, &parameter),
        }
    }

    pub(super) fn is_among(&mut self, column: &Column, values: &[Value]) -> String {
        let (name, kind) = (self.name(column), self.kind(column));
        let mut values: Vec<Value> = values
            .iter()
            .filter_map(|value| self.floor(kind, value))
            .filter_map(|(value, is_exact)| is_exact.then_some(value))
            .collect();
        match (self.dialect, kind) {
            _ if values.is_empty() => FALSE.to_owned(),
            (_, ColumnType::Bool) => chain(
                &values
                    .iter()
                    .map(|it| format!("({name} IS {})", if *it == true { "TRUE" } else { "FALSE" }))
                    .collect::<Vec<_>>(),
                " OR ",
            ),
            (Dialect::Postgres, _) => {
                if values.iter().any(is_large) {
                    values.iter_mut().for_each(|value| *value = value.to_string().into());
                }
                let list =
                    self.parameter(values, &format!("{}[]", postgres_type(kind).replace("::", "[]::")));
                // The first test can use an index, and the second is exact.
                if kind == ColumnType::Text {
                    format!("({name}::text = ANY({list}) AND {} = ANY({list}))", self.bytes(column))
                } else {
                    format!("({name} = ANY({list}))")
                }
            }
            (Dialect::Sqlite, _) => {
                let own =
                    if kind == ColumnType::Text { self.bytes(column) } else { self.magnitude(kind, &name) };
                match <[Value; 1]>::try_from(values) {
                    Ok([value]) => format!("({own} = {})", self.typed(kind, value)),
                    Err(values) => format!(
                        "({own} IN (SELECT {} FROM json_each({})))",
                        self.magnitude(kind, "value"),
                        self.parameter(Value::from(values).to_string(), "")
                    ),
                }
            }
            (Dialect::Mysql, _) => self.is_among_in_mysql(column, values),
        }
    }

    fn is_among_in_mysql(&mut self, column: &Column, values: Vec<Value>) -> String {
        let (name, kind) = (self.name(column), column.kind);
        let is_text = matches!(kind, ColumnType::Text | ColumnType::Uuid);
        if values.len() > MOST_LISTED_PARAMETERS {
            let longest = values.iter().filter_map(Value::as_str).map(str::len).max().unwrap_or(0).max(1);
            let (own, item, item_type) = match kind {
                _ if is_text => (
                    self.bytes(column),
                    "CAST(item AS BINARY)",
                    format!("VARCHAR({longest}) CHARACTER SET utf8mb4"),
                ),
                ColumnType::Integer => (name, "item", "BIGINT".to_owned()),
                ColumnType::Number => (name, "item", "DOUBLE".to_owned()),
                _ => (name, "item", "DATETIME(6)".to_owned()),
            };
            let list = self.parameter(Value::from(values).to_string(), "");
            return format!(
                "({own} IN (SELECT {item} FROM JSON_TABLE({list}, '$[*]' COLUMNS (item {item_type} PATH '$')) AS items))"
            );
        }
        // The first test can use an index, and the second is exact. A column's character set may lack other letters.
        let mut tests = Vec::new();
        if values.iter().all(|value| value.as_str().is_none_or(str::is_ascii)) {
            tests.push(format!(
                "({name} IN ({}))",
                values.iter().map(|value| self.typed(kind, value.clone())).collect::<Vec<_>>().join(", ")
            ));
        }
        if kind == ColumnType::Text {
            tests.push(format!(
                "({} IN ({}))",
                self.bytes(column),
                values.into_iter().map(|value| self.text(value)).collect::<Vec<_>>().join(", ")
            ));
        }
        chain(&tests, " AND ")
    }

    pub(super) fn compare_magnitude(
        &mut self,
        column: &Column,
        operator: Operator,
        value: &Value,
    ) -> Option<String> {
        let (bound, is_exact) = self.floor(column.kind, value)?;
        let sign = sign(match operator {
            Operator::Less if !is_exact => Operator::AtMost,
            Operator::AtLeast if !is_exact => Operator::Greater,
            same => same,
        })?;
        Some(format!(
            "({} {sign} {})",
            self.magnitude(column.kind, &self.name(column)),
            self.typed(column.kind, bound)
        ))
    }

    pub(super) fn compare_text(&mut self, column: &Column, operator: Operator, text: &str) -> Option<String> {
        self.floor(ColumnType::Text, &text.into())?;
        let (own, part) = (self.bytes(column), self.text(text));
        let length = if self.dialect == Dialect::Mysql { text.len() } else { text.chars().count() };
        Some(match (operator, self.dialect) {
            (Operator::StartsWith, _) => format!("(substr({own}, 1, {length}) = {part})"),
            (Operator::EndsWith, Dialect::Sqlite) => format!("(substr({own}, -{length}) = {part})"),
            (Operator::EndsWith, _) => format!("(right({own}, {length}) = {part})"),
            (Operator::Contains, Dialect::Postgres) => format!("(strpos({own}, {part}) > 0)"),
            (Operator::Contains, _) => format!("(instr({own}, {part}) > 0)"),
            _ => format!("({own} {} {part})", sign(operator)?),
        })
    }

    /// A check refuses a name that is empty, `*` or too long, or that has outer spaces or control characters.
    pub(super) fn makes_a_name(&mut self, section: &str, column: &Column) -> String {
        let (name, own, longest) =
            (self.name(column), self.bytes(column), limits::NAME_BYTES.saturating_sub(section.len() + 1));
        let malformed = format!("^[*]?$|^{SPACES}|{SPACES}$|{CONTROLS}");
        match self.dialect {
            _ if self.kind(column) != ColumnType::Text => format!("({name} IS NOT NULL)"),
            Dialect::Postgres => format!(
                "(octet_length({own}) <= {longest} AND {own} !~ {})",
                self.parameter(malformed, "text")
            ),
            Dialect::Mysql => format!(
                "(length({own}) <= {longest} AND CONVERT({name} USING utf8mb4) NOT REGEXP {})",
                self.parameter(malformed, "")
            ),
            Dialect::Sqlite => {
                let globs =
                    ["[*]".to_owned(), format!("{SPACES}*"), format!("*{SPACES}"), format!("*{CONTROLS}*")];
                let tests = globs.map(|glob| format!(" AND {name} NOT GLOB {}", self.parameter(glob, "")));
                format!("(length(CAST({name} AS BLOB)) BETWEEN 1 AND {longest}{})", tests.concat())
            }
        }
    }
}

fn mysql_bytes(sql: &str) -> String {
    format!("CAST(CONVERT({sql} USING utf8mb4) AS BINARY)")
}

/// JavaScript and `google.protobuf.Value` would round it.
fn is_large(value: &Value) -> bool {
    value.as_i64().is_some_and(|it| it.unsigned_abs() >= FIRST_INEXACT as u64)
}
