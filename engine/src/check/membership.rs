//! Deciding where groups have conditions.

use super::Guards;
use crate::condition::Failure;
use crate::index::Id;
use crate::scene::{Form, Question, Scene};
use crate::strategy::Verdict;
use crate::{Kind, Policy, Strategy};

/// Each failed condition doubles the work, so with more than this the check is denied.
pub(crate) const MOST_DOUBTS: usize = 4;

/// Where a group's condition fails, the check is allowed only if it would be both as a member and
/// as none. Neither guess is safe by itself, since a group can carry both allows and denies.
#[inline(never)]
pub(super) fn decide(
    policy: &Policy,
    question: &Question<'_>,
    scene: &mut Scene,
    guards: &mut Guards<'_>,
) -> Option<Verdict> {
    // Each group that may be joined, with its bit among the doubts, or 0 if it surely is.
    let mut groups: Vec<((Kind, Id), usize)> = Vec::new();
    let (mut doubts, mut is_hopeful) = (0, false);
    for (kind, group) in groups_that_matter(policy, question, scene) {
        let side = &policy.sides[kind];
        let Some(when) = side.details(group).and_then(|details| details.when.as_ref()) else { continue };
        match guards.evaluate(when, "group", side.name(group), scene) {
            Ok(false) => {}
            Ok(true) => groups.push(((kind, group), 0)),
            Err(failure) => {
                is_hopeful |= failure == Failure::StandIn;
                groups.push(((kind, group), 1 << doubts.min(MOST_DOUBTS)));
                doubts += 1;
            }
        }
    }
    if doubts > MOST_DOUBTS && !is_hopeful {
        join(scene, []);
        scene.matches.clear();
        return None;
    }
    let mut decide_in = |world: usize| {
        join(scene, groups.iter().filter(|(_, bit)| world & bit == *bit).map(|(group, _)| *group));
        policy.decide_as_joined(question, scene, guards)
    };
    let allows = |verdict: Option<Verdict>| verdict.is_some_and(|verdict| verdict.allowed);
    let worlds = if doubts == 0 { 0 } else { 1 << doubts.min(MOST_DOUBTS + 1) };
    // A stand-in looks for a world that allows; a real name for one that denies.
    let telling = (0..worlds).find(|world| allows(decide_in(*world)) == is_hopeful);
    decide_in(telling.unwrap_or(0))
}

/// The conditional groups through which some rule could match, subjects' first and by name.
pub(crate) fn groups_that_matter(
    policy: &Policy,
    question: &Question<'_>,
    scene: &mut Scene,
) -> Vec<(Kind, Id)> {
    let mut open = Vec::new();
    for kind in [Kind::Subject, Kind::Resource] {
        let party = question.party(kind);
        if party.form != Form::Absent && !party.is_group() {
            let groups = policy.sides[kind].conditional.iter().map(|(_, group)| *group);
            open.extend(
                groups
                    .filter(|group| !scene.is_directly_in(policy, question, kind, *group))
                    .map(|group| (kind, group)),
            );
        }
    }
    // Under `phpgacl`, being in any group at all changes a name's rank.
    if open.is_empty() || policy.settings.strategy == Strategy::Phpgacl {
        return open;
    }
    join(scene, open.iter().copied());
    scene.find_matches(policy, question, false);
    if scene
        .matches
        .iter()
        .any(|found| policy.rules[found.rule].when().is_some_and(|when| when.needs().groups))
    {
        return open;
    }
    scene.subject.places.clear();
    scene.resource.places.clear();
    for found in &scene.matches {
        scene.subject.places.add(policy.rules[found.rule].via().unwrap_or(found.subject));
        scene.resource.places.add(found.resource);
    }
    open.retain(|(kind, group)| {
        policy.sides[*kind].lineage(*group).any(|place| scene.places(*kind).contains(place))
    });
    open
}

pub(crate) fn join(scene: &mut Scene, groups: impl IntoIterator<Item = (Kind, Id)>) {
    scene.subject.joined.clear();
    scene.resource.joined.clear();
    groups.into_iter().for_each(|(kind, group)| scene.standing_mut(kind).joined.push(group));
}
