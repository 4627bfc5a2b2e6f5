//! Zend_Acl 1.12: the first resource place with a match; there, the first subject place; there, the
//! nearest action; then the newest rule. Places are gathered in Zend's order.

use std::cmp::Reverse;

use super::Verdict;
use crate::check::{Match, Scene};

pub(super) fn pick(scene: &Scene) -> Option<Verdict> {
    if let [only] = &scene.matches[..] {
        return Some(only.into());
    }
    let rank = |found: &&Match| {
        let (resource, subject) =
            (scene.resources.position(found.resource), scene.subjects.position(found.filed.subject));
        (resource, subject, found.action_rank, Reverse(found.filed.sequence))
    };
    scene.matches.iter().min_by_key(rank).map(Verdict::from)
}
