//! The functions that a condition may call. A method's receiver is its first operand.

use cel::common::ast::operators as ops;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::inputs::{Failure, fail};
use super::value::{Budget, Value};
use crate::base::text::quote;

#[derive(Clone, Copy)]
pub(super) struct Function {
    name: &'static str,
    body: Body,
}

#[derive(Clone, Copy)]
enum Body {
    Not,
    Negate,
    Size,
    Search(fn(&str, &str) -> bool),
    Recase(fn(&str) -> String),
    ToInt,
    ToDouble,
    ToText,
    ToTime,
    ToDuration,
    Calendar(fn(DateTime) -> i16),
}

const FUNCTIONS: [(&str, Body); 22] = [
    (ops::LOGICAL_NOT, Body::Not),
    (ops::NEGATE, Body::Negate),
    ("size", Body::Size),
    ("contains", Body::Search(|text, part| text.contains(part))),
    ("startsWith", Body::Search(|text, part| text.starts_with(part))),
    ("endsWith", Body::Search(|text, part| text.ends_with(part))),
    ("lowerAscii", Body::Recase(str::to_ascii_lowercase)),
    ("upperAscii", Body::Recase(str::to_ascii_uppercase)),
    ("int", Body::ToInt),
    ("double", Body::ToDouble),
    ("string", Body::ToText),
    ("timestamp", Body::ToTime),
    ("duration", Body::ToDuration),
    ("getFullYear", Body::Calendar(DateTime::year)),
    ("getMonth", Body::Calendar(|time| i16::from(time.month()) - 1)),
    ("getDate", Body::Calendar(|time| time.day().into())),
    ("getDayOfMonth", Body::Calendar(|time| i16::from(time.day()) - 1)),
    ("getDayOfWeek", Body::Calendar(|time| time.weekday().to_sunday_zero_offset().into())),
    ("getDayOfYear", Body::Calendar(|time| time.day_of_year() - 1)),
    ("getHours", Body::Calendar(|time| time.hour().into())),
    ("getMinutes", Body::Calendar(|time| time.minute().into())),
    ("getSeconds", Body::Calendar(|time| time.second().into())),
];

impl Function {
    pub(super) fn named(name: &str) -> Option<Self> {
        FUNCTIONS.into_iter().find(|(known, _)| *known == name).map(|(name, body)| Self { name, body })
    }

    pub(super) fn names() -> impl Iterator<Item = &'static str> {
        FUNCTIONS.into_iter().map(|(name, _)| name).chain([
            "matches",
            "has",
            "all",
            "exists",
            "exists_one",
            "map",
            "filter",
        ])
    }

    pub(super) fn takes(&self, count: usize) -> bool {
        match self.body {
            Body::Search(_) => count == 2,
            Body::Calendar(_) => count == 1 || count == 2,
            _ => count == 1,
        }
    }

    /// Catches a misspelt date, duration or time zone when it is written, rather than at each check.
    pub(super) fn try_on_literal(&self, count: usize, last: Option<&str>) -> Result<(), String> {
        let args = match (self.body, count, last) {
            (Body::ToTime | Body::ToDuration, 1, Some(text)) => vec![Value::borrowed(text)],
            (Body::Calendar(_), 2, Some(zone)) => {
                vec![Value::Time(Timestamp::UNIX_EPOCH), Value::borrowed(zone)]
            }
            _ => return Ok(()),
        };
        match self.call(&args, &mut Budget(&mut { u64::MAX })) {
            Err(Failure::Error(message)) => Err(message),
            _ => Ok(()),
        }
    }

    pub(super) fn call<'a>(&self, args: &[Value<'a>], budget: &mut Budget<'_>) -> Result<Value<'a>, Failure> {
        use Value::{Bool, Double, Duration, Int, Text, Time};
        for arg in args {
            if let Text(text) = arg {
                budget.spend_on_text(text)?;
            }
        }
        let result = match (self.body, args) {
            (Body::Not, [Bool(value)]) => Some(Bool(!value)),
            (Body::Negate, [Int(value)]) => value.checked_neg().map(Int),
            (Body::Negate, [Double(value)]) => Some(Double(-value)),
            (Body::Size, [Text(text)]) => Some(Int(text.chars().count() as i64)),
            (Body::Size, [Value::List(list)]) => Some(Int(list.len() as i64)),
            (Body::Size, [Value::Map(map)]) => Some(Int(map.keys(budget)?.len() as i64)),
            (Body::Search(finds), [Text(text), Text(part)]) => Some(Bool(finds(text, part))),
            (Body::Recase(recase), [Text(text)]) => Some(Value::owned(recase(text))),
            (Body::ToInt, [same @ Int(_)])
            | (Body::ToDouble, [same @ Double(_)])
            | (Body::ToText, [same @ Text(_)])
            | (Body::ToTime, [same @ Time(_)])
            | (Body::ToDuration, [same @ Duration(_)]) => Some(same.clone()),
            (Body::ToInt, [Double(value)]) => (value.abs() < i64::MAX as f64).then_some(Int(*value as i64)),
            (Body::ToInt, [Text(text)]) => text.parse().ok().map(Int),
            (Body::ToInt, [Time(time)]) => Some(Int(time.as_second())),
            (Body::ToDouble, [Int(value)]) => Some(Double(*value as f64)),
            (Body::ToDouble, [Text(text)]) => text.parse().ok().map(Double),
            (Body::ToText, [Bool(value)]) => Some(Value::owned(value.to_string())),
            (Body::ToText, [Int(value)]) => Some(Value::owned(value.to_string())),
            (Body::ToText, [Double(value)]) => Some(Value::owned(value.to_string())),
            (Body::ToText, [Time(time)]) => Some(Value::owned(time.to_string())),
            (Body::ToTime, [Text(text)]) => text.parse().ok().map(Time),
            (Body::ToTime, [seconds @ (Int(_) | Double(_))]) => {
                seconds.as_int().and_then(|seconds| Timestamp::from_second(seconds).ok()).map(Time)
            }
            (Body::ToDuration, [Text(text)]) => text.parse::<SignedDuration>().ok().map(Duration),
            (Body::Calendar(part), [Time(time)]) => Some(Int(part(Offset::UTC.to_datetime(*time)).into())),
            (Body::Calendar(part), [Time(time), Text(zone)]) => {
                budget.spend(50)?;
                time_zone(zone).map(|zone| Int(part(zone.to_datetime(*time)).into()))
            }
            _ => {
                let types: Vec<_> = args.iter().map(Value::type_name).collect();
                return fail(format!(
                    "{} does not apply to {}",
                    self.name.trim_end_matches('_'),
                    types.join(" and ")
                ));
            }
        };
        match (result, args.last()) {
            (Some(value), _) => Ok(value),
            (None, Some(Text(text))) => fail(format!("{} cannot read {}", self.name, quote(text))),
            (None, _) => fail(format!("{} is out of range", self.name.trim_end_matches('_'))),
        }
    }
}

/// Zones come from the bundled database, never the host's, so that every replica agrees.
fn time_zone(name: &str) -> Option<TimeZone> {
    static ZONES: std::sync::LazyLock<jiff::tz::TimeZoneDatabase> =
        std::sync::LazyLock::new(jiff::tz::TimeZoneDatabase::bundled);
    jiff::fmt::temporal::DateTimeParser::new().parse_time_zone_with(&ZONES, name).ok()
}
