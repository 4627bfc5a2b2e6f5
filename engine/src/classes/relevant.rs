//! The rules that can match some check of a set. Only these can tell the set's names apart.

use foldhash::HashMap;

use crate::collections::prefetch;
use crate::evaluation::influence::RuleReads;
use crate::evaluation::{EvaluationContext, Request};
use crate::index::{Id, NO_RESOURCE, RuleId, shorter};
use crate::{EntityKind, Policy};

/// Some rules of one policy, by their places on one side.
pub(crate) struct RelevantRules {
    /// Sorted, so that the rules of a place lie together.
    listed: Vec<(Id, RuleId)>,
    places: HashMap<Id, Summary>,
}

/// What is true of at least one of a place's rules.
#[derive(Clone, Copy, Default)]
pub(super) struct Summary {
    /// Where its rules start in `listed`.
    start: usize,
    pub(super) allows: bool,
    pub(super) denies: bool,
    pub(super) reads_subjects_parents: bool,
    pub(super) has_condition: bool,
}

impl RelevantRules {
    pub(crate) fn new(policy: &Policy, kind: EntityKind, rules: &[RuleId]) -> Self {
        let mut listed = Vec::new();
        for id in rules {
            listed.extend(policy.rules[*id].list(kind).iter().map(|place| (*place, *id)));
        }
        listed.sort_unstable();
        let mut places = HashMap::default();
        for (start, (place, id)) in listed.iter().enumerate() {
            let rule = &policy.rules[*id];
            let RuleReads { subjects_parents, condition } = RuleReads::of(rule);
            let summary = places.entry(*place).or_insert(Summary { start, ..Summary::default() });
            summary.allows |= !rule.denies();
            summary.denies |= rule.denies();
            summary.reads_subjects_parents |= subjects_parents;
            summary.has_condition |= condition.is_some();
        }
        Self { listed, places }
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = Id> {
        self.places.keys().copied()
    }

    /// `None` if no relevant rule lists the place.
    pub(super) fn summary(&self, place: Id) -> Option<&Summary> {
        self.places.get(&place)
    }

    pub(super) fn at(&self, place: Id) -> impl Iterator<Item = RuleId> {
        let from = self.summary(place).map_or(&[][..], |summary| &self.listed[summary.start..]);
        from.iter().take_while(move |(other, _)| *other == place).map(|(_, id)| *id)
    }
}

/// The rules that may match a request for some name of the open kind: those that list a place of both its other
/// entities. Some may come twice. The context must be reset to the request, and is left with its places.
pub(crate) fn rules_for_open_entity(
    policy: &Policy,
    open: EntityKind,
    request: &Request<'_>,
    context: &mut EvaluationContext,
) -> Vec<RuleId> {
    for kind in EntityKind::ALL {
        let side = &policy.sides[kind];
        let ancestors = context.ancestors_mut(kind);
        // A group's condition may read the open entity, so any of them may hold.
        ancestors.joined.extend(side.conditional_groups());
        ancestors.gather(side, request, kind);
    }
    let fixed: Vec<EntityKind> = EntityKind::ALL.into_iter().filter(|kind| *kind != open).collect();
    let [first, second] = [fixed[0], fixed[1]].map(|kind| {
        context.places(kind).ids().iter().flat_map(move |place| policy.sides[kind].listed.values_of(*place))
    });
    let mut rules: Vec<RuleId> = shorter(first, second).inspect(|id| prefetch(&policy.rules[*id])).collect();
    rules.retain(|id| {
        let rule = &policy.rules[*id];
        let lists_a_place = |kind: &EntityKind| match kind {
            EntityKind::Action => rule.action_places().any(|place| context.action.places.contains(place)),
            _ => rule.list(*kind).iter().any(|place| context.places(*kind).contains(*place)),
        };
        fixed.iter().all(lists_a_place) && rule.list(open) != [NO_RESOURCE]
    });
    rules
}
