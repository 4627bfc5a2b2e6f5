//! Tests of text and of UUIDs. Text is compared byte for byte, and never by LIKE.
//!
//! A connection's character set may lack any letter outside ASCII, so text with such letters travels to
//! PostgreSQL and MySQL as UTF-8 in hexadecimal.

use std::fmt::Write;

use serde_json::Value;

use super::column::mysql_bytes;
use super::{Dialect, FALSE, Writer, any_of, sign};
use crate::{Column, Name, Operator};

fn travels_as_it_is(text: &str) -> bool {
    text.is_ascii() && !text.contains('\0')
}

fn hex(text: &str) -> String {
    let mut digits = String::with_capacity(2 * text.len());
    for byte in text.bytes() {
        let _ = write!(digits, "{byte:02x}");
    }
    digits
}

/// In the one spelling that a check sees.
fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}

impl Writer<'_> {
    /// A parameter to compare with `as_utf8`.
    fn utf8_parameter(&mut self, text: &str) -> String {
        match (self.dialect, travels_as_it_is(text)) {
            (Dialect::Sqlite, _) => self.parameter(text, ""),
            (Dialect::Postgres, true) => format!("convert_to({}, 'UTF8')", self.parameter(text, "text")),
            (Dialect::Postgres, false) => format!("decode({}, 'hex')", self.parameter(hex(text), "text")),
            (Dialect::Mysql, true) => mysql_bytes(&self.parameter(text, "")),
            (Dialect::Mysql, false) => format!("UNHEX({})", self.parameter(hex(text), "")),
        }
    }

    pub(super) fn compare_text(&mut self, column: &Column, operator: Operator, text: &str) -> Option<String> {
        let own = self.as_utf8(column);
        let part = self.utf8_parameter(text);
        let length = text.len();
        Some(match (operator, self.dialect) {
            // SQLite's substr stops at a NUL in text. Its instr does not, nor its substr of a blob.
            (Operator::StartsWith, Dialect::Sqlite) => format!("(instr({own}, {part}) = 1)"),
            (Operator::EndsWith, Dialect::Sqlite) => {
                let again = self.utf8_parameter(text);
                format!(
                    "(substr(CAST({own} AS BLOB), -length(CAST({part} AS BLOB))) = CAST({again} AS BLOB))"
                )
            }
            (Operator::StartsWith, _) => format!("(substr({own}, 1, {length}) = {part})"),
            (Operator::EndsWith, Dialect::Postgres) => {
                format!("(substr({own}, length({own}) + 1 - {length}) = {part})")
            }
            (Operator::EndsWith, Dialect::Mysql) => format!("(right({own}, {length}) = {part})"),
            (Operator::Contains, Dialect::Postgres) => format!("(position({part} IN {own}) > 0)"),
            (Operator::Contains, _) => format!("(instr({own}, {part}) > 0)"),
            _ => format!("({own} {} {part})", sign(operator)?),
        })
    }

    pub(super) fn text_is_among(&mut self, column: &Column, texts: &[&str]) -> String {
        // PostgreSQL's hint drops padding, so it would miss a value that has some.
        let may_be_padded = self.dialect == Dialect::Postgres && texts.iter().any(|text| text.ends_with(' '));
        let hint = (!self.is_negated && !may_be_padded).then(|| self.name(column));
        self.is_listed(&self.as_text(column), hint.as_deref(), texts)
    }

    /// No name has a line break, so joining two by one is unambiguous.
    pub(super) fn pair_is_among(
        &mut self,
        first: &Column,
        second: &Column,
        pairs: &[(&Name, &Name)],
    ) -> String {
        let [first, second] = [first, second].map(|column| self.as_text(column));
        let joined = match self.dialect {
            Dialect::Sqlite => format!("(({first}) || char(10) || ({second}))"),
            Dialect::Postgres => format!("(({first}) || chr(10) || ({second}))"),
            Dialect::Mysql => format!("CONCAT({first}, x'0a', {second})"),
        };
        let texts: Vec<String> = pairs.iter().map(|(first, second)| format!("{first}\n{second}")).collect();
        self.is_listed(&joined, None, &texts.iter().map(String::as_str).collect::<Vec<_>>())
    }

    /// `own` is an expression such as `as_text` gives, and `hint` the column behind it.
    fn is_listed(&mut self, own: &str, hint: Option<&str>, texts: &[&str]) -> String {
        match self.dialect {
            _ if texts.is_empty() => FALSE.to_owned(),
            Dialect::Sqlite => self.is_listed_in_sqlite(own, hint, texts),
            Dialect::Postgres => self.is_listed_in_postgres(own, hint, texts),
            Dialect::Mysql => self.is_listed_in_mysql(own, hint, texts),
        }
    }

    fn is_listed_in_sqlite(&mut self, own: &str, hint: Option<&str>, texts: &[&str]) -> String {
        // json_each may cut a string at a NUL.
        let (singles, listed): (Vec<&str>, Vec<&str>) =
            texts.iter().partition(|text| texts.len() == 1 || text.contains('\0'));
        let mut terms = Vec::new();
        for text in singles {
            let hint =
                hint.map(|name| format!("{name} = {} AND ", self.parameter(text, ""))).unwrap_or_default();
            terms.push(format!("({hint}{own} = {})", self.parameter(text, "")));
        }
        if !listed.is_empty() {
            let list = self.parameter(Value::from(listed).to_string(), "");
            terms.push(match hint {
                Some(name) => format!("(({name}, {own}) IN (SELECT value, value FROM json_each({list})))"),
                None => format!("({own} IN (SELECT value FROM json_each({list})))"),
            });
        }
        any_of(&terms)
    }

    fn is_listed_in_postgres(&mut self, own: &str, hint: Option<&str>, texts: &[&str]) -> String {
        let texts: Vec<&str> = texts.iter().copied().filter(|text| !text.contains('\0')).collect();
        let list = if texts.iter().all(|text| travels_as_it_is(text)) {
            format!("= ANY({})", self.parameter(texts, "text[]"))
        } else {
            let digits = self.parameter(texts.into_iter().map(hex).collect::<Vec<_>>(), "text[]");
            // A database in Latin-1 fails at a letter that it cannot hold, though no row can match that.
            format!(
                "IN (SELECT convert_from(decode(item, 'hex'), 'UTF8') COLLATE \"default\" FROM unnest({digits}) AS item \
                 WHERE getdatabaseencoding() <> 'LATIN1' OR item ~ '^([0-7].|c[23]..)*$')"
            )
        };
        match hint {
            Some(name) => format!("({name}::text {list} AND {own} {list})"),
            None => format!("({own} {list})"),
        }
    }

    fn is_listed_in_mysql(&mut self, own: &str, hint: Option<&str>, texts: &[&str]) -> String {
        if !self.has_room_to_list(texts.len()) {
            let longest = texts.iter().map(|text| text.len()).max().unwrap_or(0).max(1);
            let item_type = format!("VARCHAR({}) CHARACTER SET ascii", 2 * longest);
            let items = texts.iter().map(|text| hex(text).into()).collect();
            return format!("({own} IN ({}))", self.json_table(items, &item_type, "UNHEX(item)"));
        }
        // The column's character set may lack other letters too.
        let hint = hint.filter(|_| texts.iter().all(|text| travels_as_it_is(text))).map(|name| {
            let list: Vec<String> = texts.iter().map(|text| self.parameter(*text, "")).collect();
            format!("{name} IN ({}) AND ", list.join(", "))
        });
        let list: Vec<String> = texts.iter().map(|text| self.utf8_parameter(text)).collect();
        format!("({}{own} IN ({}))", hint.unwrap_or_default(), list.join(", "))
    }

    pub(super) fn uuid_is_among(&mut self, column: &Column, texts: &[&str]) -> String {
        let uuids: Vec<&str> = texts.iter().copied().filter(|text| is_uuid(text)).collect();
        if uuids.is_empty() {
            return FALSE.to_owned();
        }
        if self.dialect == Dialect::Postgres {
            return format!("({} = ANY({}))", self.name(column), self.parameter(uuids, "uuid[]"));
        }
        let hint = self.uuid_hint(column, &uuids).map(|hint| format!("{hint} AND ")).unwrap_or_default();
        let mut own = self.uuid_digits(column);
        if self.dialect == Dialect::Mysql {
            own = mysql_bytes(&own);
        }
        let digits: Vec<String> = uuids.iter().map(|uuid| uuid.replace('-', "")).collect();
        format!(
            "({hint}{})",
            self.is_listed(&own, None, &digits.iter().map(String::as_str).collect::<Vec<_>>())
        )
    }

    /// It has every spelling but those in mixed case.
    fn uuid_hint(&mut self, column: &Column, uuids: &[&str]) -> Option<String> {
        if self.is_negated || (self.dialect == Dialect::Mysql && !self.has_room_to_list(uuids.len())) {
            return None;
        }
        let name = self.name(column);
        let mut spellings = Vec::new();
        for uuid in uuids {
            let digits = uuid.replace('-', "");
            spellings.extend([(*uuid).to_owned(), uuid.to_uppercase(), digits.to_uppercase(), digits]);
        }
        if self.dialect == Dialect::Sqlite {
            // Before 3.41 SQLite cannot make a blob of digits. Blobs sort after all text, so the range is
            // empty unless the table has some.
            let list = self.parameter(Value::from(spellings).to_string(), "");
            return Some(format!(
                "({name} IN (SELECT value FROM json_each({list})) OR {name} BETWEEN x'' AND x'{}')",
                "ff".repeat(16)
            ));
        }
        let as_text: Vec<String> = spellings.into_iter().map(|text| self.parameter(text, "")).collect();
        // Without the collation, MySQL would fail to convert the bytes for a column of text.
        let as_bytes: Vec<String> = uuids
            .iter()
            .map(|uuid| format!("UNHEX({}) COLLATE `binary`", self.parameter(uuid.replace('-', ""), "")))
            .collect();
        Some(format!("({name} IN ({}) OR {name} IN ({}))", as_text.join(", "), as_bytes.join(", ")))
    }
}
