//! Zend_Acl 1.12: the first resource place with a match; there, the first subject place; there, the
//! nearest action; then the newest rule. Places are gathered in Zend's order.

use super::Verdict;
use super::lowest::keep_lowest;
use crate::scene::{Match, Question, Scene};
use crate::{Kind, Policy};

pub(super) fn pick(policy: &Policy, question: &Question<'_>, scene: &mut Scene) -> Option<Verdict> {
    if let [only] = &scene.matches[..] {
        return Some(only.into());
    }
    let rank = |found: &&Match| {
        (scene.resource.places.position(found.resource), scene.subject.places.position(found.subject))
    };
    let first = *scene.matches.iter().min_by_key(rank)?;
    scene.matches.retain(|found| (found.resource, found.subject) == (first.resource, first.subject));
    let (actions, action) = (&policy.sides[Kind::Action], |found: &Match| (found.action, None));
    let kept = keep_lowest(actions, question, &mut scene.matches, &mut scene.spare, action);
    scene.matches[..kept].iter().max_by_key(|found| found.sequence).map(Verdict::from)
}
