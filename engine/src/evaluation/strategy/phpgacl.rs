//! phpGACL 3.3.7 on MySQL, oddities included: the lowest (subject rank, resource rank), then the
//! newest rule. A rank belongs to the whole rule, not to the place where it matched.

use std::cmp::Reverse;

use super::Verdict;
use crate::evaluation::{EvaluationContext, Match, Request, RequestEntity};
use crate::index::{Id, NO_RESOURCE, Side};
use crate::{EntityKind, Policy};

type Rank = (u8, u32);

const BY_WILDCARD: Rank = (2, 0);

pub(super) fn pick(policy: &Policy, request: &Request<'_>, context: &EvaluationContext) -> Option<Verdict> {
    if let [only] = &context.matches[..]
        && !only.is_broad
    {
        return Some(only.into());
    }
    let ranks = |found: &Match| {
        let rank = |kind, place: Id| {
            if found.is_broad {
                let list = policy.rules[found.rule].list(kind);
                return rank(policy, request, context, kind, place, list);
            }
            rank_of_only_place(&policy.sides[kind], request.entity(kind), place).into()
        };
        Some((
            rank(EntityKind::Subject, found.subject)?,
            rank(EntityKind::Resource, found.resource)?,
            Reverse(found.sequence),
        ))
    };
    context
        .matches
        .iter()
        .filter_map(|found| Some((ranks(found)?, found)))
        .min_by_key(|(ranks, _)| *ranks)
        .map(|(_, found)| found.into())
}

/// What `rank` comes to for a list of one.
#[inline]
fn rank_of_only_place(side: &Side, entity: &RequestEntity<'_>, place: Id) -> Rank {
    match side.node(place).size() {
        0 if place == NO_RESOURCE || entity.is(place) => (0, 0),
        0 => BY_WILDCARD,
        size => (u8::from(!entity.is_group()), size),
    }
}

/// The rank of a rule with this `list`, which matched at `place`. `None` if phpGACL misses that match.
fn rank(
    policy: &Policy,
    request: &Request<'_>,
    context: &EvaluationContext,
    kind: EntityKind,
    place: Id,
    list: &[Id],
) -> Option<Rank> {
    let side = &policy.sides[kind];
    let entity = request.entity(kind);
    let smallest = |ids: &mut dyn Iterator<Item = &Id>| {
        ids.map(|id| side.node(*id).size()).filter(|size| *size > 0).min()
    };
    let is_listed = entity.node.is_some_and(|node| list.contains(&node.id));
    let containing = || smallest(&mut list.iter().filter(|id| context.places(kind).contains(**id)));
    if entity.is_group() {
        return Some(containing().map_or(BY_WILDCARD, |size| (0, size)));
    }
    if !is_listed {
        let lists_an_object = || list.iter().any(|id| side.node(*id).size() == 0 && !side.is_wildcard(*id));
        return Some(match containing() {
            Some(size) => (u8::from(!lists_an_object()), size),
            None if place == NO_RESOURCE => (0, 0),
            None => BY_WILDCARD,
        });
    }
    let smallest_of_all = if side.groups.is_empty() { None } else { smallest(&mut list.iter()) };
    let is_in_a_group = context.ancestors(kind).parents(side, entity).next().is_some();
    match smallest_of_all {
        Some(size) if is_in_a_group => Some((0, size)),
        // phpGACL's query loses a rule with resource groups when the resource is in none.
        Some(_) if kind == EntityKind::Resource => side.is_wildcard(place).then_some(BY_WILDCARD),
        _ => Some((0, 0)),
    }
}
