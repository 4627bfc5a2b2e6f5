//! Zend_Acl 1.12: the first resource place with a match; there, the first subject place; there, the
//! nearest action; then the newest rule. Places are gathered in Zend's order.

use super::Verdict;
use super::lowest::keep_lowest;
use crate::evaluation::{EvaluationContext, Match, Places, Request};
use crate::index::Id;
use crate::{EntityKind, Policy};

pub(super) fn pick(
    policy: &Policy,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Option<Verdict> {
    if context.matches.len() < 2 {
        return context.matches.first().map(Verdict::from);
    }
    keep_first(&mut context.matches, &context.resource.places, &mut context.spare, |found| found.resource);
    keep_first(&mut context.matches, &context.subject.places, &mut context.spare, |found| found.subject);
    let actions = &policy.sides[EntityKind::Action];
    let action = |found: &Match| (found.action, None);
    let kept = keep_lowest(actions, request, &mut context.matches, &mut context.spare, action);
    context.matches.truncate(kept);
    context.matches.iter().max_by_key(|found| found.sequence).map(Verdict::from)
}

#[inline(always)]
fn keep_first(matches: &mut Vec<Match>, places: &Places, matched: &mut Places, place: impl Fn(&Match) -> Id) {
    matched.clear();
    for found in matches.iter() {
        matched.add(place(found));
    }
    let first = places.ids().iter().find(|id| matched.contains(**id));
    matches.retain(|found| Some(&place(found)) == first);
}
