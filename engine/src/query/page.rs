//! Paging. A token is the sort key of the last item, so it stays valid while the policy changes. An edit
//! can change a key, so it also names the revision whose order it is in.

use serde::Serialize;

use crate::base::text::quote;
use crate::{Error, Name, limits};

/// One page of a list.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Page<T> {
    /// The items.
    pub items: Vec<T>,
    /// Asks for the next page; empty on the last.
    pub next_page_token: String,
    /// The revision that it was read at.
    pub revision: u64,
}

impl<T> Default for Page<T> {
    fn default() -> Self {
        Self { items: Vec::new(), next_page_token: String::new(), revision: 0 }
    }
}

/// With one more record of any size, a page still fits gRPC's usual 4 MiB.
pub(super) const PAGE_BYTES: usize = 2 << 20;

pub(super) fn page_size(asked: u32) -> usize {
    if asked == 0 { 1000 } else { limits::PAGE_ITEMS.min(asked as usize) }
}

/// A number to sort by, and then a name.
pub(super) type Cursor = (i128, Name);

pub(super) fn token((number, name): &Cursor) -> String {
    format!("{number}:{name}")
}

/// The revision that a listing's token came from.
#[doc(hidden)]
pub fn revision_of_page_token(token: &str) -> Option<u64> {
    token.split_once(':')?.0.split_once('@')?.1.parse().ok()
}

pub(super) fn cursor(token: &str) -> Result<Option<Cursor>, Error> {
    if token.is_empty() {
        return Ok(None);
    }
    let parsed = token
        .split_once(':')
        .and_then(|(number, name)| Some((number.split('@').next()?.parse().ok()?, name.into())));
    parsed.map(Some).ok_or_else(|| {
        Error::invalid(format!("{} is not a token from an earlier page", quote(token))).within("page_token")
    })
}

/// The first `size + 1` items after the cursor, in order.
pub(super) fn smallest_after<T>(
    items: impl Iterator<Item = (Cursor, T)>,
    after: Option<&Cursor>,
    size: usize,
) -> Vec<(Cursor, T)> {
    let mut items: Vec<_> = items.filter(|(key, _)| Some(key) > after).collect();
    if items.len() > size + 1 {
        items.select_nth_unstable_by(size, |left, right| left.0.cmp(&right.0));
        items.truncate(size + 1);
    }
    items.sort_unstable_by(|left, right| left.0.cmp(&right.0));
    items
}

/// Takes a page from items that are in order and past the cursor.
pub(super) fn fill<T>(
    items: impl Iterator<Item = (Cursor, T)>,
    size: usize,
    weight: fn(&T) -> usize,
    revision: u64,
) -> Page<T> {
    let mut page = Page { revision, ..Page::default() };
    let mut bytes = 0;
    let mut last = Cursor::default();
    for (key, item) in items {
        if page.items.len() == size || bytes > PAGE_BYTES {
            page.next_page_token = format!("{}@{revision}:{}", last.0, last.1);
            break;
        }
        bytes += weight(&item);
        last = key;
        page.items.push(item);
    }
    page
}
