//! The newest matching deny, else the newest matching allow.

use super::Verdict;
use crate::evaluation::Match;

#[inline]
pub(super) fn pick(matches: &[Match]) -> Option<Verdict> {
    matches
        .iter()
        .max_by_key(|found| u128::from(found.denies) << 64 | u128::from(found.sequence))
        .map(Verdict::from)
}
