//! Times as people write them.

use crate::Timestamp;

/// Reads RFC 3339, and also a space before the zone, as PostgreSQL, Git and `date` print it. A time
/// without a zone is refused, since it would mean different instants on different machines.
#[doc(hidden)]
pub fn parse_time(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    let (local, zone) = text.rsplit_once(' ')?;
    let zone = if matches!(zone, "UTC" | "GMT") { "Z" } else { zone };
    if !zone.starts_with(['+', '-', 'Z']) {
        return None;
    }
    format!("{}{zone}", local.trim_end()).parse().ok()
}
