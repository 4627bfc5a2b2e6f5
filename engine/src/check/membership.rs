//! Deciding where groups have conditions.

use super::{Form, Guards, Question, Scene};
use crate::condition::Failure;
use crate::index::Id;
use crate::strategy::Verdict;
use crate::{Kind, Policy, Strategy};

/// Each failed condition doubles the work, so with more than this the check is denied.
const MOST_DOUBTS: usize = 4;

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
        let node = &policy.sides[kind].nodes[group];
        let Some(when) = node.details.as_ref().and_then(|details| details.when.as_ref()) else { continue };
        match guards.evaluate(when, "group", &node.name) {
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
        scene.joined.clear();
        scene.matches.clear();
        return None;
    }
    let mut decide_in = |world: usize| {
        scene.joined.clear();
        scene.joined.extend(groups.iter().filter(|(_, bit)| world & bit == *bit).map(|(group, _)| *group));
        policy.decide_as_joined(question, scene, guards)
    };
    let allows = |verdict: Option<Verdict>| verdict.is_some_and(|verdict| verdict.allowed);
    let worlds = if doubts == 0 { 0 } else { 1 << doubts.min(MOST_DOUBTS + 1) };
    // A stand-in looks for a world that allows; a real name for one that denies.
    let telling = (0..worlds).find(|world| allows(decide_in(*world)) == is_hopeful);
    decide_in(telling.unwrap_or(0))
}

/// The conditional groups through which some rule could match, subjects' first and by name.
fn groups_that_matter(policy: &Policy, question: &Question<'_>, scene: &mut Scene) -> Vec<(Kind, Id)> {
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
    scene.joined.clone_from(&open);
    scene.find_matches(policy, question, false);
    scene.subjects.clear();
    scene.resources.clear();
    for found in &scene.matches {
        scene.subjects.add(policy.rules.stored[found.rule()].via().unwrap_or(found.filed.subject));
        scene.resources.add(found.resource);
    }
    open.retain(|(kind, group)| {
        policy.sides[*kind].lineage(*group).iter().any(|place| scene.places(*kind).contains(*place))
    });
    open
}
