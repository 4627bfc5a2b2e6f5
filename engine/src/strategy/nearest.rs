//! What is said lower in the tree overrides what is said above it: first by subject, then by
//! resource, then by action. The newest rule left decides.

use super::Verdict;
use super::lowest::keep_lowest;
use crate::index::{Id, Side};
use crate::scene::{Match, Places, Question, Scene};
use crate::{Kind, Policy};

/// Leaves the equally near matches in `scene.matches`.
#[inline]
pub(super) fn pick(policy: &Policy, question: &Question<'_>, scene: &mut Scene) -> Option<Verdict> {
    if scene.matches.len() > 1 {
        keep_nearest(policy, question, &mut scene.matches, &mut scene.spare);
    }
    let newest = scene.matches.iter().max_by_key(|found| found.sequence)?;
    let conflict = scene.matches.iter().any(|found| found.denies != newest.denies);
    Some(Verdict { conflict, ..newest.into() })
}

#[inline(never)]
fn keep_nearest(policy: &Policy, question: &Question<'_>, matches: &mut Vec<Match>, above: &mut Places) {
    let sides = &policy.sides;
    let subject = |found: &Match| (found.subject, found.via);
    let kept = keep_lowest(&sides[Kind::Subject], question, matches, above, subject);
    matches.truncate(kept);
    if kept == 1 {
        return;
    }
    let both = |found: &Match| (subject(found), found.resource);
    matches.sort_unstable_by_key(both);
    keep_in_each_run(&sides[Kind::Resource], question, matches, above, subject, |found| found.resource);
    keep_in_each_run(&sides[Kind::Action], question, matches, above, both, |found| found.action);
}

/// Keeps the lowest of each run of matches with the same key.
#[inline(always)]
fn keep_in_each_run<K: PartialEq>(
    side: &Side,
    question: &Question<'_>,
    matches: &mut Vec<Match>,
    above: &mut Places,
    key: impl Fn(&Match) -> K,
    place: impl Fn(&Match) -> Id,
) {
    let (mut start, mut kept) = (0, 0);
    while let Some(first) = matches.get(start).map(&key) {
        let len = matches[start..].iter().take_while(|found| key(found) == first).count();
        let run = &mut matches[start..start + len];
        for at in start..start + keep_lowest(side, question, run, above, |found| (place(found), None)) {
            matches[kept] = matches[at];
            kept += 1;
        }
        start += len;
    }
    matches.truncate(kept);
}
