//! Finding the rules that are relevant to an analysis. A document's owner tells it apart from its neighbours
//! only if that owner is among the subjects, so a rule counts only if it reaches both sides.

use super::area::{Area, Member};
use crate::collections::prefetch;
use crate::evaluation::{Places, add_stored_places};
use crate::index::RuleId;
use crate::query::effort::Budget;
use crate::{EntityKind, Policy, Timestamp};

/// What reading a node and seeking its rules costs, in rules.
const PLACE_WORK: usize = 8;

/// Gathers the rules that list a place of some member, a member at a time.
struct Walk<'a, M> {
    area: &'a Area<'a>,
    members: M,
    /// For each policy.
    places: Vec<Places>,
    rules: Vec<Vec<RuleId>>,
    work: usize,
}

impl<'a, M: Iterator<Item = Member<'a>>> Walk<'a, M> {
    fn new(area: &'a Area<'a>, members: M) -> Self {
        let (places, rules) = area.policies.iter().map(|_| Default::default()).unzip();
        let mut walk = Self { area, members, places, rules, work: 0 };
        // A condition may take any member into its group.
        walk.add(|policy, places| {
            let side = &policy.sides[area.kind];
            for group in side.conditional_groups() {
                places.add_lineages(side, &[group]);
            }
        });
        walk
    }

    fn add(&mut self, add_places: impl Fn(&'a Policy, &mut Places)) {
        for (index, policy) in self.area.policies.iter().enumerate() {
            let side = &policy.sides[self.area.kind];
            let places = &mut self.places[index];
            let rules = &mut self.rules[index];
            let old_place_count = places.ids().len();
            let old_rule_count = rules.len();
            add_places(policy, places);
            for place in places.distinct_from(old_place_count) {
                if side.node(place).is_listed() {
                    rules.extend(side.listed.values_of(place));
                }
                self.work += PLACE_WORK;
            }
            self.work += PLACE_WORK + rules.len() - old_rule_count;
        }
    }

    /// False at the end.
    fn step(&mut self, now: Timestamp) -> bool {
        let area = self.area;
        let Some(member) = self.members.next() else { return false };
        self.add(|policy, places| {
            area.add_places(policy, &area.entity(policy, member), now, places);
        });
        true
    }
}

/// The side that fewer rules reach, and for each policy those of its rules that are for some of the actions.
/// Subjects and resources are walked by turns, so this costs about twice the narrower side's walk.
pub(super) fn of_narrower_side<'a>(
    [subjects, actions, resources]: &'a [Area<'a>; 3],
    now: Timestamp,
    budget: &mut Budget,
) -> Option<(EntityKind, Vec<Vec<RuleId>>)> {
    let mut walks = [subjects, resources].map(|area| Walk::new(area, area.members()));
    let narrower = loop {
        let behind = usize::from(walks[1].work < walks[0].work);
        budget.can_afford(walks[behind].work / 4)?;
        if !walks[behind].step(now) {
            break &mut walks[behind];
        }
    };
    budget.spend(narrower.work / 4)?;
    let mut rules = std::mem::take(&mut narrower.rules);
    for (policy, rules) in actions.policies.iter().zip(&mut rules) {
        let mut places = Places::default();
        for action in actions.members() {
            add_stored_places(
                &mut places,
                &policy.sides[EntityKind::Action],
                &actions.entity(policy, action),
                now,
            );
        }
        rules.sort_unstable();
        rules.dedup();
        for id in rules.iter() {
            prefetch(&policy.rules[*id]);
        }
        rules.retain(|id| {
            policy.rules[*id].list(EntityKind::Action).iter().any(|place| places.contains(*place))
        });
    }
    Some((narrower.area.kind, rules))
}
