//! What tells two names apart, for one action.

use foldhash::HashMap;

use crate::check::Places;
use crate::index::Id;
use crate::{Kind, Name, Policy, Strategy};

/// Writes down all about a name that can bear on checks of one action in one policy.
pub(super) struct Signer<'a> {
    policy: &'a Policy,
    kind: Kind,
    action: &'a Name,
    actions: Places,
    places: Places,
    bearing: HashMap<Id, Bearing>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Bearing {
    NoRules,
    Rules,
    Conditions,
}

impl<'a> Signer<'a> {
    pub(super) fn new(policy: &'a Policy, kind: Kind, action: &'a Name) -> Self {
        let mut actions = Places::default();
        actions.gather(&policy.sides[Kind::Action], &policy.party(Kind::Action, action), &[]);
        Self { policy, kind, action, actions, places: Places::default(), bearing: HashMap::default() }
    }

    /// Returns the steps that it took.
    pub(super) fn sign(&mut self, name: &str, atom: usize, signature: &mut Vec<u32>) -> usize {
        const SEPARATOR: u32 = u32::MAX;
        let (policy, side) = (self.policy, &self.policy.sides[self.kind]);
        let party = policy.party(self.kind, name);
        self.places.gather(side, &party, &[]);
        signature.push(SEPARATOR);
        let (start, mut steps, mut is_unique) = (signature.len(), 1, policy.has_conditional_groups());
        for &place in self.places.ids() {
            let bearing = *self.bearing.entry(place).or_insert_with(|| {
                let rules = side
                    .listed
                    .values_of(place)
                    .inspect(|_| steps += 1)
                    .map(|rule| &policy.rules.stored[rule]);
                let mut rules =
                    rules.filter(|rule| rule.actions.iter().any(|action| self.actions.contains(*action)));
                if policy.rules.conditional_count == 0 {
                    return rules.next().map_or(Bearing::NoRules, |_| Bearing::Rules);
                }
                rules
                    .map(|rule| rule.when().map_or(Bearing::Rules, |_| Bearing::Conditions))
                    .max()
                    .unwrap_or(Bearing::NoRules)
            });
            signature.extend((bearing != Bearing::NoRules).then_some(place));
            // A group's own `via` rules hold for it and not for its members.
            is_unique |= bearing == Bearing::Conditions
                || (bearing == Bearing::Rules
                    && party.entry.is_some_and(|entry| entry.id() == place)
                    && self.has_via(place));
        }
        if policy.settings.strategy != Strategy::Zend {
            signature[start..].sort_unstable();
        }
        let is_impossible = self.kind == Kind::Resource
            && policy.possible_actions(name).is_some_and(|possible| !possible.contains(self.action));
        let is_ranked = policy.settings.strategy == Strategy::Phpgacl;
        let is_grouped = party.entry.is_some_and(|entry| !side.direct_groups(&entry).is_empty());
        let flags = [is_impossible, is_ranked && party.is_group(), is_ranked && is_grouped]
            .into_iter()
            .fold(0, |bits, flag| bits * 2 + u32::from(flag));
        signature.extend([SEPARATOR, flags, if is_unique { atom as u32 } else { SEPARATOR }]);
        steps
    }

    fn has_via(&self, place: Id) -> bool {
        let rules = &self.policy.rules.stored;
        self.policy.sides[self.kind]
            .listed
            .values_of(place)
            .any(|rule| rules[rule].via().is_some_and(|via| via != place))
    }
}
