//! The newest matching deny, else the newest matching allow.

use super::Verdict;
use crate::check::Match;

#[inline]
pub(super) fn pick(matches: &[Match]) -> Option<Verdict> {
    matches
        .iter()
        .max_by_key(|found| u128::from(found.filed.denies()) << 64 | u128::from(found.filed.sequence))
        .map(Verdict::from)
}
