//! Which matches are lowest in one side's tree.

use crate::evaluation::{Match, Places, Request};
use crate::index::{EVERYTHING, Id, Side};

/// From low to high. Only in the middle tier does the tree need looking at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tier {
    Itself,
    Tree,
    Section,
    Everything,
}

/// Moves the matches whose place is above no other's to the front, in order, and counts them.
/// `place` also gives the group that a match holds via.
#[inline(always)]
pub(super) fn keep_lowest(
    side: &Side,
    request: &Request<'_>,
    matches: &mut [Match],
    above: &mut Places,
    place: impl Fn(&Match) -> (Id, Option<Id>),
) -> usize {
    if matches.iter().all(|found| place(found) == place(&matches[0])) {
        return matches.len();
    }
    let entity = request.entity(side.kind);
    let tier = |(id, via): (Id, Option<Id>)| match id {
        _ if via.is_some() => Tier::Tree,
        EVERYTHING => Tier::Everything,
        // `NO_RESOURCE` or `SOME_DENY`.
        1 => Tier::Itself,
        _ if entity.is(id) => Tier::Itself,
        _ if !side.wildcards.is_empty() && side.is_wildcard(id) => Tier::Section,
        _ => Tier::Tree,
    };
    let lowest = matches.iter().map(|found| tier(place(found))).min().unwrap_or(Tier::Itself);
    above.clear();
    if lowest == Tier::Tree {
        let mut mark = |(id, via): (Id, Option<Id>)| {
            // If a place is already known to be above another, so are its ancestors.
            if via.map_or(!above.contains(id), |via| above.add(via)) {
                above.add_above(side, side.node(via.unwrap_or(id)), || request.now());
            }
        };
        if matches.len() > 8 {
            // The deepest first, since it is likely to cover the others.
            let depth = |(id, _): &(Id, _)| side.above(side.node(*id)).len();
            if let Some(deepest) = matches.iter().map(&place).max_by_key(depth) {
                mark(deepest);
            }
        }
        for found in matches.iter() {
            mark(place(found));
        }
    }
    let mut kept = 0;
    for at in 0..matches.len() {
        let (id, via) = place(&matches[at]);
        if tier((id, via)) == lowest && (via.is_some() || !above.contains(id)) {
            matches[kept] = matches[at];
            kept += 1;
        }
    }
    kept
}
