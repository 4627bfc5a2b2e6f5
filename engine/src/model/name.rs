//! Names, and what makes one well formed.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;

use serde::Serialize;
use smol_str::SmolStr;

use crate::base::text::quote;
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

/// Accepts what a check may ask about and an entity may be called.
pub(crate) fn validate(name: &str) -> Result<(), Error> {
    validate_pattern(name)?;
    if is_wildcard(name) {
        return Err(malformed(name, "is a wildcard, which only a rule may use"));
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
    let is_printable_ascii = name.bytes().fold(true, |all, byte| all & (b' '..=b'~').contains(&byte));
    if !is_printable_ascii && name.contains(char::is_control) {
        return Err(malformed(name, "has a control character"));
    }
    Ok(())
}

#[cold]
fn malformed(name: &str, reason: &str) -> Error {
    Error::invalid(format!("{} {reason}", quote(name)))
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
    fn either_part_holds_inner_spaces() {
        for name in ["Front desk:ana", "page:Main Page", "dn:CN=Ana Example,OU=Sales"] {
            assert!(validate(name).is_ok(), "{name:?}");
        }
    }
}
