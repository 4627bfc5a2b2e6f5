//! What is said lower in the tree overrides what is said above it: first by subject, then by
//! resource, then by action. The newest rule left decides.

use super::Verdict;
use crate::check::{Match, Places, Scene};
use crate::index::{EVERYTHING, Id, NO_RESOURCE, Side};
use crate::{Kind, Policy};

/// Leaves the equally near matches in `scene.matches`.
pub(super) fn pick(policy: &Policy, scene: &mut Scene) -> Option<Verdict> {
    if scene.matches.len() > 1 {
        keep_nearest(policy, &mut scene.matches, &mut scene.spare);
    }
    let newest = scene.matches.iter().max_by_key(|found| found.filed.sequence)?;
    let conflict = scene.matches.iter().any(|found| found.filed.denies() != newest.filed.denies());
    Some(Verdict { conflict, ..newest.into() })
}

fn keep_nearest(policy: &Policy, matches: &mut Vec<Match>, above: &mut Places) {
    let subject = |found: &Match| (found.filed.subject, found.via);
    let kept = keep_lowest(&policy.sides[Kind::Subject], matches, above, subject);
    matches.truncate(kept);
    if kept == 1 {
        return;
    }
    matches.sort_unstable_by_key(|found| (subject(found), found.resource, found.action_rank));
    let (mut start, mut kept) = (0, 0);
    while let Some(first) = matches.get(start).map(subject) {
        let len = matches[start..].iter().take_while(|found| subject(found) == first).count();
        let same_subject = &mut matches[start..start + len];
        let lowest =
            keep_lowest(&policy.sides[Kind::Resource], same_subject, above, |found| (found.resource, None));
        let mut nearest_action: Option<Match> = None;
        for at in start..start + lowest {
            let found = matches[at];
            let nearest =
                nearest_action.filter(|nearest| nearest.resource == found.resource).unwrap_or(found);
            nearest_action = Some(nearest);
            if found.action_rank == nearest.action_rank {
                matches[kept] = found;
                kept += 1;
            }
        }
        start += len;
    }
    matches.truncate(kept);
}

/// From low to high. Only among groups and `via` places does the tree need looking at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tier {
    Itself,
    Groups,
    Section,
    Everything,
}

/// Moves the matches whose place is above no other's to the front, in order, and counts them.
fn keep_lowest(
    side: &Side,
    matches: &mut [Match],
    above: &mut Places,
    place: impl Fn(&Match) -> (Id, Option<Id>),
) -> usize {
    if matches.iter().all(|found| place(found) == place(&matches[0])) {
        return matches.len();
    }
    above.clear();
    let above_of = |(id, via): (Id, Option<Id>)| {
        via.map_or_else(|| side.lineage(id).get(1..).unwrap_or_default(), |via| side.lineage(via))
    };
    // The longest first, since it is likely to cover the others.
    above.add_all(matches.iter().map(&place).map(above_of).max_by_key(|ids| ids.len()).unwrap_or_default());
    let mut lowest = Tier::Everything;
    for (id, via) in matches.iter().map(&place) {
        lowest = lowest.min(tier(side, id, via));
        // If a place is already known to be above another, so are its ancestors.
        if !above.contains(via.unwrap_or(id)) {
            above.add_all(above_of((id, via)));
        }
    }
    // A group that is asked about is below its own `via` places.
    let is_held = |group| matches.iter().any(|found| place(found) == (group, None));
    let hides_vias =
        matches.iter().map(&place).find(|(_, via)| via.is_some()).is_some_and(|(id, _)| is_held(id));
    let mut kept = 0;
    for at in 0..matches.len() {
        let (id, via) = place(&matches[at]);
        let is_overridden = if via.is_some() { hides_vias } else { above.contains(id) };
        if tier(side, id, via) == lowest && !is_overridden {
            matches[kept] = matches[at];
            kept += 1;
        }
    }
    kept
}

fn tier(side: &Side, place: Id, via: Option<Id>) -> Tier {
    match place {
        _ if via.is_some() || side.size(place) > 0 => Tier::Groups,
        EVERYTHING => Tier::Everything,
        NO_RESOURCE => Tier::Itself,
        _ if side.is_wildcard(place) => Tier::Section,
        _ => Tier::Itself,
    }
}
