//! Names, and what makes one well formed.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::ops::Deref;

use serde::Serialize;
use smol_str::SmolStr;

use crate::{Error, limits};

pub(crate) const EVERYTHING: &str = "*";

/// A name (`section:value` or a bare value), a wildcard or a rule id. Cloning never allocates.
///
/// Any text converts to a name. It is validated when written or asked about, so that the error can
/// say where it stood.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Name(SmolStr);

impl Name {
    /// The whole name.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the first colon.
    pub fn section(&self) -> Option<&str> {
        split(self).0
    }

    /// The part after the first colon, or all of a bare name.
    pub fn value(&self) -> &str {
        split(self).1
    }

    /// Whether this is `*` or `section:*`.
    pub fn is_wildcard(&self) -> bool {
        is_wildcard(self)
    }

    pub(crate) fn wildcard_of(section: &str) -> Self {
        format!("{section}:*").into()
    }
}

impl Deref for Name {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl AsRef<str> for Name {
    fn as_ref(&self) -> &str {
        self
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        self
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for Name {
    fn from(text: &T) -> Self {
        Self(SmolStr::new(text))
    }
}

impl From<String> for Name {
    fn from(text: String) -> Self {
        Self(text.into())
    }
}

impl PartialEq<&str> for Name {
    fn eq(&self, other: &&str) -> bool {
        self.as_str() == *other
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

pub(crate) fn names(list: impl IntoIterator<Item = impl Into<Name>>) -> Vec<Name> {
    list.into_iter().map(Into::into).collect()
}

pub(crate) fn split(name: &str) -> (Option<&str>, &str) {
    match name.split_once(':') {
        Some((section, value)) => (Some(section), value),
        None => (None, name),
    }
}

pub(crate) fn is_wildcard(name: &str) -> bool {
    name.ends_with('*') && split(name).1 == EVERYTHING
}

/// Accepts a name or a wildcard.
pub(crate) fn validate_pattern(name: &str) -> Result<(), Error> {
    validate_characters(name)?;
    let (section, value) = split(name);
    if section == Some(EVERYTHING) {
        return Err(malformed(name, "has `*` as its section; a wildcard is `*` or `section:*`"));
    }
    for part in section.into_iter().chain([value]) {
        if part.is_empty() {
            return Err(malformed(name, "has nothing on one side of its colon"));
        }
        if part.trim().len() != part.len() {
            return Err(malformed(name, "has a space at the start or end of a part"));
        }
    }
    Ok(())
}

/// Accepts what a check may ask about and a group may be called.
pub(crate) fn validate(name: &str) -> Result<(), Error> {
    validate_pattern(name)?;
    if is_wildcard(name) {
        return Err(malformed(name, "is a wildcard, which only a rule may use"));
    }
    Ok(())
}

/// Accepts what a subject, action or resource may be declared as.
pub(crate) fn validate_object(name: &str) -> Result<(), Error> {
    validate(name)?;
    if split(name).1.contains(char::is_whitespace) {
        return Err(malformed(name, "has a space in its value, which only a group may have"));
    }
    Ok(())
}

pub(crate) fn validate_section(section: &str) -> Result<(), Error> {
    validate_id(section)?;
    if section.contains(':') || section == EVERYTHING {
        return Err(malformed(section, "cannot be a section, which has no colon and is not `*`"));
    }
    Ok(())
}

pub(crate) fn validate_id(id: &str) -> Result<(), Error> {
    validate_characters(id)?;
    if id.trim().len() != id.len() {
        return Err(malformed(id, "has a space at its start or end"));
    }
    Ok(())
}

fn validate_characters(name: &str) -> Result<(), Error> {
    if name.is_empty() {
        return Err(Error::invalid("the name is empty"));
    }
    if name.len() > limits::NAME_BYTES {
        return Err(Error::too_large("a name", name.len(), limits::NAME_BYTES, "bytes"));
    }
    if name.contains(char::is_control) {
        return Err(malformed(name, "has a control character"));
    }
    Ok(())
}

#[cold]
fn malformed(name: &str, reason: &str) -> Error {
    Error::invalid(format!("{} {reason}", quote(name)))
}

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_splits_at_its_first_colon() {
        let name = Name::from("url:http://a:*");
        assert_eq!((name.section(), name.value(), name.is_wildcard()), (Some("url"), "http://a:*", false));
    }

    #[test]
    fn malformed_names_are_refused() {
        for name in
            ["", ":a", "a:", " a", "a :b", "a: b", "a\n", "a\u{85}b", "*", "a:*", "*:a", &"x".repeat(513)]
        {
            assert!(validate(name).is_err(), "{name:?}");
        }
    }

    #[test]
    fn only_sections_and_groups_hold_spaces() {
        assert!(validate_object("Front desk:ana").is_ok());
        assert!(validate("team:Front desk").is_ok());
        assert!(validate_object("team:Front desk").is_err());
    }

    #[test]
    fn terminal_escapes_become_text() {
        assert_eq!(printable("é\u{1b}[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
    }
}
