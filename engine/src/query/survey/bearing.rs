//! The rules that can bear on a survey. A document's owner tells it apart from its neighbours only
//! if that owner is among the subjects, so a rule counts only if it reaches both sides.

use foldhash::{HashMap, HashSet};

use super::area::{Area, Member};
use crate::collections::prefetch;
use crate::index::{Id, RuleId, StoredRule};
use crate::query::effort::Budget;
use crate::scene::Places;
use crate::{Kind, Policy, Timestamp};

/// The bearing rules of one policy, by their places on one side.
pub(super) struct Bearing<'a> {
    policy: &'a Policy,
    /// Sorted.
    listed: Vec<(Id, RuleId)>,
    /// Where each place's run starts.
    starts: HashMap<Id, usize>,
    conditional: HashSet<Id>,
}

impl<'a> Bearing<'a> {
    pub(super) fn new(policy: &'a Policy, kind: Kind, rules: &[RuleId]) -> Self {
        let places = |id: &RuleId| policy.rules[*id].list(kind).iter().zip(std::iter::repeat(*id));
        let mut listed: Vec<(Id, RuleId)> =
            rules.iter().flat_map(places).map(|(place, id)| (*place, id)).collect();
        listed.sort_unstable();
        let starts = listed.iter().enumerate().rev().map(|(at, (place, _))| (*place, at)).collect();
        let conditional = listed.iter().filter(|(_, id)| policy.rules[*id].when().is_some());
        let conditional = conditional.map(|(place, _)| *place).collect();
        Self { policy, listed, starts, conditional }
    }

    pub(super) fn has(&self, place: Id) -> bool {
        self.starts.contains_key(&place)
    }

    pub(super) fn has_condition_at(&self, place: Id) -> bool {
        self.conditional.contains(&place)
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Id> {
        self.starts.keys().copied()
    }

    pub(super) fn rules_at(&self, place: Id) -> impl Iterator<Item = &'a StoredRule> {
        let run = self.starts.get(&place).map_or(&[][..], |start| &self.listed[*start..]);
        run.iter().take_while(move |(other, _)| *other == place).map(|(_, id)| &self.policy.rules[*id])
    }
}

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
    /// What reading a node and seeking its rules costs, in rules.
    const PLACE_WORK: usize = 8;

    fn new(area: &'a Area<'a>, members: M) -> Self {
        let (places, rules) = area.policies.iter().map(|_| Default::default()).unzip();
        let mut walk = Self { area, members, places, rules, work: 0 };
        walk.add(|policy, places| {
            let side = &policy.sides[area.kind];
            side.conditional.iter().for_each(|(_, group)| places.add_lineages(side, &[*group]));
        });
        walk
    }

    fn add(&mut self, add: impl Fn(&'a Policy, &mut Places)) {
        for ((policy, places), rules) in self.area.policies.iter().zip(&mut self.places).zip(&mut self.rules)
        {
            let (side, known, found) = (&policy.sides[self.area.kind], places.ids().len(), rules.len());
            add(policy, places);
            let new = places.ids()[known..].iter().filter(|place| side.node(**place).is_listed());
            rules.extend(new.flat_map(|place| side.listed.values_of(*place)));
            self.work += rules.len() - found + Self::PLACE_WORK * (1 + places.ids().len() - known);
        }
    }

    /// False at the end.
    fn step(&mut self, now: Timestamp) -> bool {
        let (area, member) = (self.area, self.members.next());
        member.iter().for_each(|it| {
            self.add(|policy, places| policy.add_places(area.kind, area.party(policy, *it), now, places))
        });
        member.is_some()
    }
}

/// The side that fewer rules reach, and for each policy those of them that are for some of the actions.
pub(super) fn rules_of_narrower<'a>(
    [subjects, actions, resources]: &'a [Area<'a>; 3],
    now: Timestamp,
    budget: &mut Budget,
) -> Option<(Kind, Vec<Vec<RuleId>>)> {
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
        actions
            .members()
            .for_each(|it| policy.add_places(Kind::Action, actions.party(policy, it), now, &mut places));
        rules.sort_unstable();
        rules.dedup();
        rules.iter().for_each(|id| prefetch(&policy.rules[*id]));
        rules.retain(|id| policy.rules[*id].list(Kind::Action).iter().any(|place| places.contains(*place)));
    }
    Some((narrower.area.kind, rules))
}
