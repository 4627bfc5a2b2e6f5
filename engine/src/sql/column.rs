//! Reading a column as a check would be given it, and telling the rows that cannot be read so.

use super::{Dialect, Writer};
use crate::model::table::ColumnType;
use crate::{Column, limits};

/// What `str::trim` removes, apart from control characters: as a class for SQLite's GLOB, and as a
/// pattern over UTF-8 in hexadecimal, which means the same in every character set.
const SPACES_GLOB: &str = "[ \u{a0}\u{1680}\u{2000}-\u{200a}\u{2028}\u{2029}\u{202f}\u{205f}\u{3000}]";
const SPACES_HEX: &str = "(20|c2a0|e19a80|e2808[0-9a]|e280a[89f]|e2819f|e38080)";
const CONTROLS_GLOB: &str = "[^ -~\u{a0}-\u{10ffff}]";
const CONTROLS_HEX: &str = "([01].|7f|c2[89].)";

/// The years 1 to 9999.
const JULIAN_DAYS: &str = "1721425.5 AND 5373484.5";

impl Writer<'_> {
    /// SQLite takes a misspelt name in double quotes for a string, and one in backticks for the error that it is.
    pub(super) fn name(&self, column: &Column) -> String {
        let mark = if self.dialect == Dialect::Postgres { "\"" } else { "`" };
        let parts =
            column.path.split('.').map(|part| [mark, &part.replace(mark, &mark.repeat(2)), mark].concat());
        parts.collect::<Vec<_>>().join(".")
    }

    /// Text, a UUID or an integer, as text that is compared byte for byte. In MySQL it is UTF-8 bytes.
    pub(super) fn as_text(&self, column: &Column) -> String {
        let name = self.name(column);
        match (self.dialect, column.kind) {
            (Dialect::Sqlite, ColumnType::Uuid) => {
                let digits = self.uuid_digits(column);
                let parts =
                    ["1, 8", "9, 4", "13, 4", "17, 4", "21"].map(|part| format!("substr({digits}, {part})"));
                format!("({})", parts.join(" || '-' || "))
            }
            (Dialect::Sqlite, _) => format!("CAST({name} AS TEXT) COLLATE BINARY"),
            // A cast would drop the padding of `char(n)`, which a driver returns.
            (Dialect::Postgres, ColumnType::Text) => {
                format!("CASE WHEN {name} IS NOT NULL THEN concat({name}) END COLLATE \"C\"")
            }
            (Dialect::Postgres, _) => format!("{name}::text COLLATE \"C\""),
            (Dialect::Mysql, ColumnType::Uuid) => {
                let add_dash = |text, at| format!("INSERT({text}, {at}, 0, '-')");
                mysql_bytes(&[9, 14, 19, 24].into_iter().fold(self.uuid_digits(column), add_dash))
            }
            // The cast drops the zeros of ZEROFILL.
            (Dialect::Mysql, ColumnType::Integer) => mysql_bytes(&format!("CAST({name} AS DECIMAL(65, 0))")),
            (Dialect::Mysql, _) => mysql_bytes(&name),
        }
    }

    /// As `as_text`, and in PostgreSQL UTF-8 bytes too, whatever the database's encoding.
    pub(super) fn as_utf8(&self, column: &Column) -> String {
        let text = self.as_text(column);
        if self.dialect == Dialect::Postgres { format!("convert_to({text}, 'UTF8')") } else { text }
    }

    /// A UUID's 32 digits in lower case. Without a type for it, applications keep one as 16 bytes, or as
    /// text in either case, with or without dashes.
    pub(super) fn uuid_digits(&self, column: &Column) -> String {
        let name = self.name(column);
        if self.dialect == Dialect::Sqlite {
            format!(
                "lower(CASE typeof({name}) WHEN 'blob' THEN hex({name}) ELSE replace({name}, '-', '') END)"
            )
        } else {
            format!(
                "LOWER(IF(CHARSET({name}) = 'binary' AND LENGTH({name}) = 16, HEX({name}), REPLACE(CONVERT({name} USING utf8mb4), '-', '')))"
            )
        }
    }

    /// For a column that can hold what is not of its type, as any of SQLite's can: a test that it does not.
    /// Nobody can say what a check would see of such a row, so it is not selected.
    pub(super) fn holds_its_type(&self, column: &Column) -> Option<String> {
        let name = self.name(column);
        let is_attribute = self.table.attributes.values().any(|other| std::ptr::eq(other, column));
        let test = match (self.dialect, column.kind) {
            (Dialect::Sqlite, ColumnType::Text) if is_attribute => format!("typeof({name}) = 'text'"),
            // An id goes into a name, where 7 and '7' are the same.
            (Dialect::Sqlite, ColumnType::Text) => format!("typeof({name}) IN ('text', 'integer')"),
            (Dialect::Sqlite, ColumnType::Integer | ColumnType::Bool) => {
                format!("typeof({name}) = 'integer'")
            }
            (Dialect::Sqlite, ColumnType::Number) => format!("typeof({name}) IN ('real', 'integer')"),
            (Dialect::Sqlite, ColumnType::Uuid) => {
                let digits = self.uuid_digits(column);
                format!("length({digits}) = 32 AND {digits} NOT GLOB '*[^0-9a-f]*'")
            }
            (Dialect::Sqlite, _) => {
                format!(
                    "CASE typeof({name}) WHEN 'text' THEN {name} GLOB '[0-9][0-9][0-9][0-9]-*' ELSE {name} BETWEEN {JULIAN_DAYS} END AND {} IS NOT NULL",
                    self.sqlite_time(column)
                )
            }
            (Dialect::Mysql, ColumnType::Uuid) => format!("LENGTH(UNHEX({})) = 16", self.uuid_digits(column)),
            _ => return None,
        };
        Some(format!("({test})"))
    }

    /// A check refuses a name that is empty, `*` or too long, or that has outer spaces or control characters.
    pub(super) fn makes_a_name(&mut self, section: &str, column: &Column) -> String {
        let name = self.name(column);
        let holds_its_type = self.holds_its_type(column);
        if column.kind != ColumnType::Text {
            return holds_its_type.unwrap_or_else(|| format!("({name} IS NOT NULL)"));
        }
        let bytes = self.as_utf8(column);
        let longest = limits::NAME_BYTES.saturating_sub(section.len() + 1);
        let malformed = format!("^(2a)?$|^{SPACES_HEX}|{SPACES_HEX}$|^(..)*{CONTROLS_HEX}");
        match self.dialect {
            Dialect::Postgres => {
                let malformed = self.parameter(malformed, "text");
                format!("(octet_length({bytes}) <= {longest} AND encode({bytes}, 'hex') !~ {malformed})")
            }
            Dialect::Mysql => {
                let malformed = self.parameter(malformed, "");
                format!("(length({bytes}) <= {longest} AND LOWER(HEX({bytes})) NOT REGEXP {malformed})")
            }
            Dialect::Sqlite => {
                let mut tests = Vec::from_iter(holds_its_type);
                tests.push(format!("length(CAST({name} AS BLOB)) BETWEEN 1 AND {longest}"));
                // GLOB stops at a NUL.
                tests.push(format!("instr({name}, char(0)) = 0"));
                for glob in [
                    "[*]".to_owned(),
                    format!("{SPACES_GLOB}*"),
                    format!("*{SPACES_GLOB}"),
                    format!("*{CONTROLS_GLOB}*"),
                ] {
                    tests.push(format!("{name} NOT GLOB {}", self.parameter(glob, "")));
                }
                format!("({})", tests.join(" AND "))
            }
        }
    }
}

pub(super) fn mysql_bytes(sql: &str) -> String {
    format!("CAST(CONVERT({sql} USING utf8mb4) AS BINARY)")
}
