//! The names that a finding is about.

use std::fmt;

use serde::Serialize;

use crate::Name;

/// The subjects or the resources that a finding is about.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NameSet {
    /// The first names, in byte order. A wildcard stands for the undeclared names that it covers.
    pub names: Vec<Name>,
    /// How many names there are in all.
    pub count: u64,
    /// Whether the check without a subject, or without a resource, is among them too.
    pub includes_none: bool,
}

impl NameSet {
    pub(super) fn of(mut names: Vec<&[u8]>, most: usize) -> Self {
        let total = names.len();
        names.retain(|name| !name.is_empty());
        let count = names.len();
        if count > most {
            names.select_nth_unstable(most);
            names.truncate(most);
        }
        names.sort_unstable();
        let names = names.into_iter().map(|name| Name::from(&String::from_utf8_lossy(name))).collect();
        Self { names, count: count as u64, includes_none: count < total }
    }

    /// Such as `a, b and 7 more`, with `none` as the words for the check without a name.
    #[doc(hidden)]
    pub fn describe(&self, none: &str) -> String {
        const MOST_SHOWN: usize = 6;
        let show =
            |name: &Name| if name.is_wildcard() { format!("undeclared {name}") } else { name.to_string() };
        let mut parts: Vec<String> = self.names.iter().take(MOST_SHOWN).map(show).collect();
        let more = self.count.saturating_sub(parts.len() as u64);
        if self.includes_none {
            parts.push(none.to_owned());
        }
        if more > 0 { format!("{} and {more} more", parts.join(", ")) } else { parts.join(", ") }
    }

    /// Such as ` on a, b`, and nothing if it is only the check without a resource.
    pub(super) fn as_resources(&self) -> impl fmt::Display {
        if self.count == 0 { String::new() } else { format!(" on {}", self.describe("no resource")) }
    }
}
