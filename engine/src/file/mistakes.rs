//! Telling JSON from YAML, and naming the common mistakes that the parser's own messages would hide.

use crate::base::text::end_of;

/// Line and column, from 1.
type Position = (u32, u32);

/// Whether a file opens as a JSON object does. JSON is read as YAML, but its numbers are always numbers.
pub(super) fn is_json(text: &str) -> bool {
    let after_brace = without_leading_comments(text).strip_prefix('{');
    after_brace.is_some_and(|rest| without_leading_comments(rest).starts_with('"'))
}

fn without_leading_comments(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let end = match text.as_bytes() {
            [b'#', ..] | [b'/', b'/', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => return text,
        };
        text = text.split_once(end).map_or("", |(_, rest)| rest);
    }
}

/// Whether unquoted text in JSON has swallowed a comment, which YAML would take for a part of a name.
pub(super) fn holds_comment(plain: &str) -> bool {
    plain.split(' ').any(|word| word.starts_with("//") || word.starts_with("/*"))
}

/// The first comment in JavaScript's style, outside strings.
pub(super) fn comment_in_json(text: &str) -> Option<(Position, String)> {
    let mut is_in_string = false;
    let mut bytes = text.bytes().enumerate();
    while let Some((offset, byte)) = bytes.next() {
        match byte {
            b'"' => is_in_string = !is_in_string,
            b'\\' if is_in_string => _ = bytes.next(),
            b'/' if !is_in_string && matches!(text.as_bytes().get(offset + 1), Some(b'/' | b'*')) => {
                let message = "JSON has no comments; remove this one, or put it in a rule's `note`";
                return Some((end_of(&text[..offset]), message.to_owned()));
            }
            _ => {}
        }
    }
    None
}

/// What probably caused a syntax error at this position.
pub(super) fn cause_of_syntax_error(text: &str, (line, column): Position) -> Option<(Position, String)> {
    if let Some(comment) = is_json(text).then(|| comment_in_json(text)).flatten() {
        return Some(comment);
    }
    let text_of = |line: u32| text.lines().nth(line.saturating_sub(1) as usize).unwrap_or_default();
    if text_of(line).chars().nth(column.saturating_sub(1) as usize) == Some('*') {
        let message = "YAML reads an unquoted * as an alias; write a wildcard in quotes, as \"*\"";
        return Some(((line, column), message.to_owned()));
    }
    // The parser often notices only on a later line.
    for line in line.saturating_sub(3).max(1)..=line {
        if let Some((column, space)) = odd_space(text_of(line)) {
            let code = u32::from(space);
            let message = format!(
                "this is a no-break or other special space (U+{code:04X}), which YAML reads as a letter; type a plain space"
            );
            return Some(((line, column), message));
        }
    }
    None
}

/// A special space where a plain one has a meaning: in the indentation, or after `:`, `-` or `,`.
fn odd_space(line: &str) -> Option<(u32, char)> {
    let mut last_visible = None;
    for (column, character) in (1..).zip(line.chars()) {
        let is_odd = !character.is_ascii() && (character.is_whitespace() || character == '\u{200b}');
        if is_odd && matches!(last_visible, None | Some(':' | '-' | ',')) {
            return Some((column, character));
        }
        if !character.is_whitespace() {
            last_visible = Some(character);
        }
    }
    None
}
