//! Zend_Acl 1.12: the first resource place with a match; there, the first subject place; there, the
//! nearest action; then the newest rule. Places are gathered in Zend's order.

use super::Verdict;
use super::lowest::keep_lowest;
use crate::index::Id;
use crate::scene::{Match, Places, Question, Scene};
use crate::{Kind, Policy};

pub(super) fn pick(policy: &Policy, question: &Question<'_>, scene: &mut Scene) -> Option<Verdict> {
    if scene.matches.len() < 2 {
        return scene.matches.first().map(Verdict::from);
    }
    keep_first(&mut scene.matches, &scene.resource.places, &mut scene.spare, |found| found.resource);
    keep_first(&mut scene.matches, &scene.subject.places, &mut scene.spare, |found| found.subject);
    let (actions, action) = (&policy.sides[Kind::Action], |found: &Match| (found.action, None));
    let kept = keep_lowest(actions, question, &mut scene.matches, &mut scene.spare, action);
    scene.matches.truncate(kept);
    scene.matches.iter().max_by_key(|found| found.sequence).map(Verdict::from)
}

#[inline(always)]
fn keep_first(matches: &mut Vec<Match>, places: &Places, matched: &mut Places, place: impl Fn(&Match) -> Id) {
    matched.clear();
    matches.iter().for_each(|found| _ = matched.add(place(found)));
    let first = places.ids().iter().find(|id| matched.contains(**id));
    matches.retain(|found| Some(&place(found)) == first);
}
