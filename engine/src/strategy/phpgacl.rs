//! phpGACL 3.3.7 on MySQL, oddities included: the lowest (subject rank, resource rank), then the
//! newest rule. A rank belongs to the whole rule, not to the place where it matched.

use std::cmp::Reverse;

use super::Verdict;
use crate::check::{Match, Question, Scene};
use crate::index::{Id, NO_RESOURCE};
use crate::{Kind, Policy};

type Rank = (u8, u32);

const BY_WILDCARD: Rank = (2, 0);

pub(super) fn pick(policy: &Policy, question: &Question<'_>, scene: &Scene) -> Option<Verdict> {
    if let [only] = &scene.matches[..]
        && !only.filed.is_broad()
    {
        return Some(only.into());
    }
    let ranks = |found: &Match| {
        let rank = |kind, place: Id| {
            let list =
                if found.filed.is_broad() { policy.rules.stored[found.rule()].list(kind) } else { &[place] };
            rank(policy, question, scene, kind, place, list)
        };
        Some((
            rank(Kind::Subject, found.filed.subject)?,
            rank(Kind::Resource, found.resource)?,
            Reverse(found.filed.sequence),
        ))
    };
    scene
        .matches
        .iter()
        .filter_map(|found| Some((ranks(found)?, found)))
        .min_by_key(|(ranks, _)| *ranks)
        .map(|(_, found)| found.into())
}

/// The rank of a rule with this `list`, which matched at `place`. `None` if phpGACL misses that match.
#[inline]
fn rank(
    policy: &Policy,
    question: &Question<'_>,
    scene: &Scene,
    kind: Kind,
    place: Id,
    list: &[Id],
) -> Option<Rank> {
    let (side, party) = (&policy.sides[kind], question.party(kind));
    let groups = || list.iter().map(|id| (*id, side.size(*id))).filter(|(_, size)| *size > 0);
    let is_listed = party.entry.is_some_and(|entry| list.contains(&entry.id()));
    let containing = groups().filter(|(id, _)| scene.places(kind).contains(*id)).map(|(_, size)| size).min();
    if party.is_group() {
        return Some(containing.map_or(BY_WILDCARD, |size| (0, size)));
    }
    if !is_listed {
        let lists_an_object = || list.iter().any(|id| side.size(*id) == 0 && !side.is_wildcard(*id));
        return Some(match containing {
            Some(size) => (u8::from(!lists_an_object()), size),
            None if place == NO_RESOURCE => (0, 0),
            None => BY_WILDCARD,
        });
    }
    let smallest_of_all = groups().map(|(_, size)| size).min();
    let is_in_a_group = party.entry.is_some_and(|entry| !side.direct_groups(&entry).is_empty())
        || scene.joined.iter().any(|(joined, _)| *joined == kind);
    match smallest_of_all {
        Some(size) if is_in_a_group => Some((0, size)),
        // phpGACL's query loses a rule with resource groups when the resource is in none.
        Some(_) if kind == Kind::Resource => side.is_wildcard(place).then_some(BY_WILDCARD),
        _ => Some((0, 0)),
    }
}
