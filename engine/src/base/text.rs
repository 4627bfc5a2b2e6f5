//! Users' text inside messages.

use std::borrow::Cow;

/// Users' text for an error message: quoted, escaped and short.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Escapes whatever could move a terminal's cursor, reorder its text or forge a log line.
#[doc(hidden)]
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unprintable) {
        return text.into();
    }
    text.chars()
        .map(|c| if is_unprintable(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

pub(crate) fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The end of an error message that proposes the option nearest to `typed`, if one is near.
pub(crate) fn suggestion<'a>(typed: &str, options: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_OPTIONS: usize = 20_000;
    let tolerance = (typed.len() / 4).clamp(1, 3);
    let typed = typed.to_lowercase();
    options
        .into_iter()
        .take(if typed.len() <= 64 { MOST_OPTIONS } else { 100 })
        .filter(|option| option.len().abs_diff(typed.len()) <= tolerance)
        .map(|option| (strsim::osa_distance(&typed, &option.to_lowercase()), option))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map_or_else(String::new, |(_, option)| format!("; did you mean {}?", quote(option)))
}

/// The line and column just after this text.
pub(crate) fn end_of(text: &str) -> (u32, u32) {
    let last_line = text.rsplit('\n').next().unwrap_or_default();
    (text.matches('\n').count() as u32 + 1, last_line.chars().count() as u32 + 1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn terminal_escapes_become_text() {
        assert_eq!(super::printable("é\u{1b}[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
    }
}
