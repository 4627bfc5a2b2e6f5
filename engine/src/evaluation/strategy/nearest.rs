//! What is said lower in the tree overrides what is said above it: first by subject, then by
//! resource, then by action. The newest rule left decides.

use super::Verdict;
use super::lowest::keep_lowest;
use crate::evaluation::{EvaluationContext, Match, Places, Request};
use crate::index::{Id, Side};
use crate::{EntityKind, Policy};

/// Leaves the equally near matches in `context.matches`.
#[inline]
pub(super) fn pick(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Option<Verdict> {
    if context.matches.len() > 1 {
        keep_nearest(policy, request, &mut context.matches, &mut context.spare);
    }
    let newest = context.matches.iter().max_by_key(|found| found.sequence)?;
    let conflict = context.matches.iter().any(|found| found.denies != newest.denies);
    Some(Verdict { conflict, ..newest.into() })
}

#[inline(never)]
fn keep_nearest(policy: &Policy, request: &Request<'_>, matches: &mut Vec<Match>, above: &mut Places) {
    let sides = &policy.sides;
    let subject = |found: &Match| (found.subject, found.via);
    let kept = keep_lowest(&sides[EntityKind::Subject], request, matches, above, subject);
    matches.truncate(kept);
    if kept == 1 {
        return;
    }
    let both = |found: &Match| (subject(found), found.resource);
    matches.sort_unstable_by_key(both);
    keep_in_each_run(&sides[EntityKind::Resource], request, matches, above, subject, |found| found.resource);
    keep_in_each_run(&sides[EntityKind::Action], request, matches, above, both, |found| found.action);
}

/// Keeps the lowest of each run of matches with the same key.
#[inline(always)]
fn keep_in_each_run<K: PartialEq>(
    side: &Side,
    request: &Request<'_>,
    matches: &mut Vec<Match>,
    above: &mut Places,
    key: impl Fn(&Match) -> K,
    place: impl Fn(&Match) -> Id,
) {
    let mut start = 0;
    let mut kept = 0;
    while let Some(first) = matches.get(start).map(&key) {
        let len = matches[start..].iter().take_while(|found| key(found) == first).count();
        let run = &mut matches[start..start + len];
        for at in start..start + keep_lowest(side, request, run, above, |found| (place(found), None)) {
            matches[kept] = matches[at];
            kept += 1;
        }
        start += len;
    }
    matches.truncate(kept);
}
