//! Times, which run from the year 1 to 9999, and durations, which are 64 bits of nanoseconds. A time is
//! kept as its date in UTC, since jiff's instants stop a day short of that.

use jiff::civil::{DateTime, date};
use jiff::fmt::temporal::{DateTimeParser, Pieces};
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp};

use super::super::inputs::Failure;
use super::super::types::Shape::{Double, Duration, Int, Text, Time};
use super::super::value::{Budget, Evaluated, Value};
use super::{Args, Overload, form};

pub(crate) const FIRST: DateTime = date(1, 1, 1).at(0, 0, 0, 0);
pub(crate) const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const SECOND: i64 = 1_000_000_000;

macro_rules! forms {
    ($($level:literal $name:literal $part:expr,)*; $($span:literal $count:expr,)*) => {&[
        form(1, "timestamp", &[Time], Time, |args, _| Ok(args.first())),
        form(1, "timestamp", &[Text], Time, |args, _| args.or_fail(parse_time(args.text(0)).map(Value::Time))),
        form(1, "timestamp", &[Int], Time, from_seconds),
        form(1, "timestamp", &[Double], Time, from_seconds),
        form(1, "duration", &[Duration], Duration, |args, _| Ok(args.first())),
        form(1, "duration", &[Text], Duration, |args, _| args.or_fail(parse_duration(args.text(0)).map(Value::Duration))),
        $(form($level, $name, &[Time], Int, |args, budget| part_of_time(args, $part, budget)),
        form($level, $name, &[Time, Text], Int, |args, budget| part_of_time(args, $part, budget)),)*
        $(form(2, $span, &[Duration], Int, |args, _| part_of_duration(args, $count)),)*
    ]};
}

pub(super) const FORMS: &[Overload] = forms![
    1 "getFullYear" DateTime::year,
    1 "getMonth" |time| i16::from(time.month()) - 1,
    1 "getDate" |time| time.day().into(),
    1 "getDayOfMonth" |time| i16::from(time.day()) - 1,
    1 "getDayOfWeek" |time| time.weekday().to_sunday_zero_offset().into(),
    1 "getDayOfYear" |time| time.day_of_year() - 1,
    1 "getHours" |time| time.hour().into(),
    1 "getMinutes" |time| time.minute().into(),
    1 "getSeconds" |time| time.second().into(),
    2 "getMilliseconds" DateTime::millisecond,
    ;
    "getHours" |nanos| nanos / (3600 * SECOND),
    "getMinutes" |nanos| nanos / (60 * SECOND),
    "getSeconds" |nanos| nanos / SECOND,
    "getMilliseconds" |nanos| nanos % SECOND / 1_000_000,
];

pub(crate) fn shifted(time: DateTime, by: SignedDuration) -> Option<DateTime> {
    time.checked_add(by).ok().filter(|time| *time >= FIRST)
}

pub(super) fn unix_seconds(time: DateTime) -> i64 {
    time.duration_since(FIRST).as_secs() - EPOCH.duration_since(FIRST).as_secs()
}

fn from_seconds<'a>(args: Args<'_, 'a>, _: &mut Budget<'_>) -> Evaluated<'a> {
    args.or_fail(
        args.int(0).and_then(|seconds| shifted(EPOCH, SignedDuration::from_secs(seconds))).map(Value::Time),
    )
}

/// With `9` for a digit.
fn has_layout(text: &str, layout: &str) -> bool {
    text.len() == layout.len()
        && text.bytes().zip(layout.bytes()).all(|(byte, wanted)| {
            if wanted == b'9' { byte.is_ascii_digit() } else { byte.eq_ignore_ascii_case(&wanted) }
        })
}

/// RFC 3339, of the many forms that jiff reads.
fn parse_time(text: &str) -> Option<DateTime> {
    let (start, rest) = text.split_at_checked(19)?;
    let zone =
        rest.strip_prefix('.').map_or(rest, |rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    let is_rfc_3339 = has_layout(start, "9999-99-99T99:99:99")
        && ["Z", "+99:99", "-99:99"].iter().any(|layout| has_layout(zone, layout));
    let pieces = Pieces::parse(text).ok().filter(|_| is_rfc_3339)?;
    shifted(
        pieces.date().to_datetime(pieces.time()?),
        SignedDuration::from_secs((-pieces.to_numeric_offset()?.seconds()).into()),
    )
}

/// A sign, and then numbers that each have a unit, such as `-1h30.5m`.
fn parse_duration(text: &str) -> Option<i64> {
    const UNITS: [(&str, i64); 8] = [
        ("h", 3600 * SECOND),
        ("m", 60 * SECOND),
        ("s", SECOND),
        ("ms", 1_000_000),
        ("us", 1000),
        ("µs", 1000),
        ("μs", 1000),
        ("ns", 1),
    ];
    let mut rest = text.strip_prefix(['-', '+']).unwrap_or(text);
    let mut total = 0i128;
    if rest == "0" {
        return Some(0);
    }
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    loop {
        let (number, after) = rest.split_at(rest.find(|c| !is_numeric(c))?);
        let (unit, after) = after.split_at(after.find(is_numeric).unwrap_or(after.len()));
        let unit = i128::from(UNITS.iter().find(|(name, _)| *name == unit)?.1);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let kept = Some(&fraction[..fraction.len().min(18)]).filter(|_| !fraction.contains('.'))?;
        let digits: i128 = format!("{whole}{kept}").parse().ok()?;
        total = total.checked_add(digits.checked_mul(unit)? / 10i128.pow(kept.len() as u32))?;
        rest = after;
        if rest.is_empty() {
            return (if text.starts_with('-') { -total } else { total }).try_into().ok();
        }
    }
}

pub(super) fn duration_text(nanos: i64) -> String {
    let seconds = format!("{}.{:09}", (nanos / SECOND).abs(), (nanos % SECOND).abs());
    format!("{}{}s", if nanos < 0 { "-" } else { "" }, seconds.trim_end_matches('0').trim_end_matches('.'))
}

/// Zones come from the bundled database, never the host's, so that every replica agrees.
fn time_zone(name: &str) -> Option<TimeZone> {
    static ZONES: std::sync::LazyLock<TimeZoneDatabase> = std::sync::LazyLock::new(TimeZoneDatabase::bundled);
    let parse = |name: &str| DateTimeParser::new().parse_time_zone_with(&ZONES, name).ok();
    if has_layout(name, "99:99") { parse(&format!("+{name}")) } else { parse(name) }
}

fn part_of_time<'a>(args: Args<'_, 'a>, part: fn(DateTime) -> i16, budget: &mut Budget<'_>) -> Evaluated<'a> {
    let Value::Time(mut time) = args.first() else { return args.or_fail(None) };
    if args.values.len() > 1 {
        time = in_zone(args, time, budget)?;
    }
    Ok(Value::Int(part(time).into()))
}

fn in_zone(args: Args<'_, '_>, time: DateTime, budget: &mut Budget<'_>) -> Result<DateTime, Failure> {
    budget.spend(50)?;
    let offset = args
        .or_fail(time_zone(args.text(1)))?
        .to_offset(Offset::UTC.to_timestamp(time).unwrap_or(Timestamp::MAX));
    Args { values: &[], ..args }
        .or_fail(time.checked_add(SignedDuration::from_secs(offset.seconds().into())).ok())
}

fn part_of_duration<'a>(args: Args<'_, 'a>, part: fn(i64) -> i64) -> Evaluated<'a> {
    args.or_fail(if let Value::Duration(nanos) = args.first() { Some(Value::Int(part(nanos))) } else { None })
}

/// Its times end a day earlier, and its offsets need a sign.
pub(crate) fn is_beyond_the_first_release(value: &Value<'_>, last_literal: &str) -> bool {
    matches!(value, Value::Time(time) if Offset::UTC.to_timestamp(*time).is_err())
        || has_layout(last_literal, "99:99")
}
