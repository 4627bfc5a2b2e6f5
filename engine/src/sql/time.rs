//! Tests of times. None depends on the session's zone: a time without a zone is in UTC.

use jiff::civil::DateTime;

use super::{Dialect, Writer, any_of, chain, sign_after_rounding};
use crate::model::table::ColumnType;
use crate::{Column, Operator};

fn parse(text: &str) -> Option<DateTime> {
    text.strip_suffix('Z')?.parse().ok()
}

impl Writer<'_> {
    /// Whether a column can hold this very time. PostgreSQL and MySQL keep microseconds.
    fn can_hold(&self, time: DateTime) -> bool {
        self.dialect == Dialect::Sqlite || time.nanosecond() == 0
    }

    pub(super) fn compare_time(&mut self, column: &Column, operator: Operator, text: &str) -> Option<String> {
        let time = parse(text)?;
        let sign = sign_after_rounding(operator, self.can_hold(time))?;
        Some(self.time_test(column, sign, time))
    }

    pub(super) fn time_is_among(&mut self, column: &Column, texts: &[&str]) -> String {
        let mut terms = Vec::new();
        for time in texts.iter().filter_map(|text| parse(text)) {
            if self.can_hold(time) {
                terms.push(self.time_test(column, "=", time));
            }
        }
        any_of(&terms)
    }

    fn time_test(&mut self, column: &Column, sign: &str, time: DateTime) -> String {
        let mut terms = self.time_hint(column, sign, time);
        terms.push(self.exact_time_test(column, sign, time));
        chain(&terms, " AND ")
    }

    /// Plain tests that an index can serve. They are wider by a day, which is more than any zone's offset.
    fn time_hint(&mut self, column: &Column, sign: &str, time: DateTime) -> Vec<String> {
        let mut terms = Vec::new();
        let is_plain_already = self.dialect == Dialect::Postgres
            || (self.dialect == Dialect::Mysql && column.kind == ColumnType::DateTime);
        if self.is_negated || is_plain_already {
            return terms;
        }
        let name = self.name(column);
        let earliest = time.yesterday().ok().filter(|_| !sign.starts_with('<'));
        let latest = time.tomorrow().ok().filter(|_| !sign.starts_with('>'));
        for (bound, sign) in [(earliest, ">="), (latest, "<=")] {
            // MySQL cannot seek a `TIMESTAMP` by a time outside that type's range.
            let Some(bound) = bound.filter(|bound| (1971..2038).contains(&bound.year())) else { continue };
            let bound = self.parameter(format!("{bound:.0}").replace('T', " "), "");
            terms.push(match self.dialect {
                Dialect::Sqlite => format!("(julianday({name}) {sign} julianday({bound}))"),
                _ => format!("({name} {sign} CAST({bound} AS DATETIME))"),
            });
        }
        terms
    }

    fn exact_time_test(&mut self, column: &Column, sign: &str, time: DateTime) -> String {
        let name = self.name(column);
        match self.dialect {
            Dialect::Sqlite => {
                let bound = self.parameter(format!("{time:.9}").replace('T', " "), "");
                format!("({} {sign} {bound})", self.sqlite_time(column))
            }
            Dialect::Postgres => {
                // The CASE is the epoch in the column's own type, with a zone or without. The planner folds
                // it, so an index still serves.
                let since_epoch = self.parameter(postgres_interval(time), "text::interval");
                format!("({name} {sign} CASE WHEN false THEN {name} ELSE 'epoch' END + {since_epoch})")
            }
            Dialect::Mysql => {
                let mut terms = Vec::new();
                for reading in self.mysql_readings(column) {
                    let bound = self.parameter(format!("{time:.6}").replace('T', " "), "");
                    terms.push(format!("({reading} {sign} CAST({bound} AS DATETIME(6)))"));
                }
                // A row is selected only if it would be under each reading.
                chain(&terms, if self.is_negated { " OR " } else { " AND " })
            }
        }
    }

    /// In UTC to the nanosecond, as text that sorts. SQLite's own functions round to the millisecond, so
    /// they are given the time without its fraction.
    pub(super) fn sqlite_time(&self, column: &Column) -> String {
        let name = self.name(column);
        let seconds = format!("datetime(substr({name}, 1, 19) || ltrim(substr({name}, 20), '.0123456789'))");
        let fraction = format!("substr(printf('%.9f', CAST('0' || substr({name}, 20) AS REAL)), 2)");
        let of_julian_day = format!("strftime('%Y-%m-%d %H:%M:%f', {name}) || '000000'");
        format!("(CASE typeof({name}) WHEN 'text' THEN {seconds} || {fraction} ELSE {of_julian_day} END)")
    }

    /// The column in UTC, in each way that it may have to be read. A `DATETIME` is in UTC as it stands, and
    /// a `TIMESTAMP` is shown in the session's zone. MySQL's JSON tells which a column is, and MariaDB's does
    /// not. There the two readings differ, unless the session is in UTC.
    fn mysql_readings(&self, column: &Column) -> Vec<String> {
        let name = self.name(column);
        // A time that has no Unix time is no `TIMESTAMP`.
        let instant = format!(
            "COALESCE(TIMESTAMP '1970-01-01 00:00:00' + INTERVAL NULLIF(UNIX_TIMESTAMP({name}), 0) SECOND, {name})"
        );
        let kind = format!("CAST(JSON_TYPE(JSON_EXTRACT(JSON_ARRAY({name}), '$[0]')) AS BINARY)");
        match column.kind {
            ColumnType::DateTime => vec![name],
            ColumnType::TimestampTz => vec![instant],
            _ => vec![
                format!("IF({kind} = 'TIMESTAMP', {instant}, {name})"),
                format!("IF({kind} IN ('DATETIME', 'DATE'), {name}, {instant})"),
            ],
        }
    }
}

/// The time since the epoch, rounded down to microseconds. It is in hours, since days follow the session's zone.
fn postgres_interval(time: DateTime) -> String {
    const SECOND: u128 = 1_000_000;
    let micros = time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_nanos().div_euclid(1000);
    let sign = if micros < 0 { "-" } else { "" };
    let seconds = micros.unsigned_abs() / SECOND;
    let fraction = micros.unsigned_abs() % SECOND;
    format!("{sign}{}:{:02}:{:02}.{fraction:06}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
