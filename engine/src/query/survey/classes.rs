//! One side's names, sorted into classes that the bearing rules cannot tell apart.

use foldhash::{HashMap, HashSet};

use super::area::{Area, Mark, Member};
use super::bearing::Bearing;
use crate::index::{Id, RuleId};
use crate::model::name;
use crate::query::effort::Budget;
use crate::scene::Places;
use crate::{Effect, Kind, Name, Strategy, Timestamp};

/// All about a name that can bear on its checks.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Signature<'a> {
    marks: Vec<Mark>,
    /// Each with the position of its policy.
    places: Vec<(usize, Id)>,
    /// Its section, if that lists its possible actions.
    section: Option<&'a str>,
    /// For `phpgacl`, in each policy: whether it is a group, and whether it is in one.
    ranks: u8,
    /// Set where a condition, or a `via` of its own, may single it out.
    identity: Option<usize>,
}

struct Class<'a> {
    signature: Signature<'a>,
    has_own_via: bool,
    members: Vec<Member<'a>>,
}

pub(super) struct Classes<'a> {
    pub(super) area: &'a Area<'a>,
    bearings: Vec<Bearing<'a>>,
    has_conditional_groups: bool,
    classes: Vec<Class<'a>>,
}

/// Classes that one action cannot tell apart either.
pub(super) struct Merged<'a> {
    pub(super) marks: Vec<Mark>,
    pub(super) example: Member<'a>,
    classes: Vec<usize>,
}

impl<'a> Classes<'a> {
    /// `rules` are each policy's bearing ones, and `changed` the names that differ between policies.
    pub(super) fn new(
        area: &'a Area<'a>,
        rules: &[Vec<RuleId>],
        changed: impl Iterator<Item = &'a Name>,
        now: Timestamp,
        budget: &mut Budget,
    ) -> Option<Self> {
        let bearings =
            area.policies.iter().zip(rules).map(|(policy, rules)| Bearing::new(policy, area.kind, rules));
        let has_conditional_groups = area.policies.iter().any(|policy| policy.has_conditional_groups());
        let mut this =
            Self { area, bearings: bearings.collect(), has_conditional_groups, classes: Vec::new() };
        let special = this.special_ids(changed);
        let (mut signature, mut places) = (Signature::default(), Places::default());
        let mut by_signature: HashMap<Signature<'a>, usize> = HashMap::default();
        // Leaves with the same parents and section are alike, unless they are special.
        let mut by_parents: HashMap<(&[Id], Option<&str>), usize> = HashMap::default();
        let mut ahead = area.members().skip(16);
        for (position, member) in area.members().enumerate() {
            if let Some(Member::Declared(id)) = ahead.next() {
                area.side.prefetch_whole(id);
            }
            let leaf = if let Member::Declared(id) = member { Some(area.side.node(id)) } else { None };
            let key = leaf
                .filter(|node| !node.is_hub() && !node.is_expiring() && !special.contains(&node.id))
                .map(|node| (area.side.above(node), name::split(node.name()).0));
            if let Some(class) = key.and_then(|key| by_parents.get(&key)) {
                this.classes[*class].members.push(member);
                continue;
            }
            let has_own_via = this.sign(member, position, now, &mut places, &mut signature);
            let class = by_signature.get(&signature).copied().unwrap_or_else(|| {
                by_signature.insert(signature.clone(), this.classes.len());
                this.classes.push(Class { signature: signature.clone(), has_own_via, members: Vec::new() });
                this.classes.len() - 1
            });
            this.classes[class].members.push(member);
            by_parents
                .extend(key.filter(|key| key.0.len() < 3 && signature.identity.is_none()).zip(Some(class)));
            budget.spend(2 + places.ids().len() / 4)?;
        }
        Some(this)
    }

    /// In the newest policy: the names that changed, or that a region or a bearing rule names.
    fn special_ids(&self, changed: impl Iterator<Item = &'a Name>) -> HashSet<Id> {
        let area = self.area;
        let mut special: HashSet<Id> = area.marks_by_id.keys().copied().collect();
        special.extend(changed.filter_map(|name| area.side.id(name)));
        for (policy, bearing) in area.policies.iter().zip(&self.bearings) {
            let in_newest = |id| area.side.id(policy.sides[area.kind].name(id));
            special.extend(
                bearing
                    .places()
                    .filter_map(|id| if area.shares_ids(policy) { Some(id) } else { in_newest(id) }),
            );
        }
        special
    }

    /// Returns whether the member has a `via` rule of its own, which its own members do not inherit.
    fn sign(
        &self,
        member: Member<'a>,
        position: usize,
        now: Timestamp,
        places: &mut Places,
        signature: &mut Signature<'a>,
    ) -> bool {
        let (area, mut has_own_via, mut has_conditions) = (self.area, false, self.has_conditional_groups);
        signature.places.clear();
        (signature.section, signature.ranks) = (None, 0);
        for (index, (policy, bearing)) in area.policies.iter().zip(&self.bearings).enumerate() {
            let (party, start) = (area.party(policy, member), signature.places.len());
            if index == 0 || !area.shares_ids(area.policies[0]) || matches!(member, Member::Other(_)) {
                places.clear();
                policy.add_places(area.kind, party, now, places);
            }
            for &place in places.ids().iter().filter(|place| bearing.has(**place)) {
                signature.places.push((index, place));
                has_own_via |= party.is(place) && bearing.rules_at(place).any(|rule| rule.via().is_some());
                has_conditions |= bearing.has_condition_at(place);
            }
            match policy.settings.strategy {
                Strategy::Zend => {}
                _ => signature.places[start..].sort_unstable(),
            }
            if policy.settings.strategy == Strategy::Phpgacl {
                let is_grouped = party
                    .node
                    .is_some_and(|node| policy.sides[area.kind].live_parents(node, || now).next().is_some());
                signature.ranks |= (u8::from(party.is_group()) * 2 + u8::from(is_grouped)) << (2 * index);
            }
            if area.kind == Kind::Resource
                && policy.bounded_sections > 0
                && policy.possible_actions(party.name).is_some()
            {
                signature.section = name::split(party.name).0;
            }
        }
        signature.marks.clear();
        area.add_marks(member, places.ids(), &mut signature.marks);
        signature.marks.sort_unstable();
        signature.identity = (has_own_via || has_conditions).then_some(position);
        has_own_via
    }

    /// Drops each policy's rules that list no place of any member.
    pub(super) fn retain_reaching(&self, rules: &mut [Vec<RuleId>]) {
        if self.has_conditional_groups {
            return;
        }
        let reached: HashSet<&(usize, Id)> =
            self.classes.iter().flat_map(|class| &class.signature.places).collect();
        for (index, (policy, rules)) in self.area.policies.iter().zip(rules).enumerate() {
            rules.retain(|id| {
                policy.rules[*id].list(self.area.kind).iter().any(|place| reached.contains(&(index, *place)))
            });
        }
    }

    /// For the action with these places in each policy: the classes that have one of the marks, and
    /// that a rule with the effect reaches.
    pub(super) fn merged(
        &self,
        action: &[Places],
        marks: &HashSet<Mark>,
        effect: Effect,
        budget: &mut Budget,
    ) -> Option<Vec<Merged<'a>>> {
        // For each place that has rules for the action: whether one has the effect, and a condition.
        let mut said: HashMap<(usize, Id), Option<(bool, bool)>> = HashMap::default();
        let mut say = |(index, place): (usize, Id)| {
            *said.entry((index, place)).or_insert_with(|| {
                let rules = self.bearings[index].rules_at(place);
                rules
                    .filter(|rule| rule.list(Kind::Action).iter().any(|place| action[index].contains(*place)))
                    .map(|rule| (rule.denies() == (effect == Effect::Deny), rule.when().is_some()))
                    .reduce(|left, right| (left.0 || right.0, left.1 || right.1))
            })
        };
        let (mut merged, mut by_signature): (Vec<Merged<'a>>, HashMap<Signature<'a>, usize>) =
            Default::default();
        for (index, class) in self.classes.iter().enumerate() {
            budget.spend(1)?;
            if !class.signature.marks.iter().any(|mark| marks.contains(mark)) {
                continue;
            }
            let (mut has_effect, mut is_unique) = (self.has_conditional_groups, self.has_conditional_groups);
            let mut signature = class.signature.clone();
            signature.marks.retain(|mark| marks.contains(mark));
            signature.places.retain(|place| {
                let said = say(*place);
                has_effect |= said.is_some_and(|(has_effect, _)| has_effect);
                is_unique |= said.is_some_and(|(_, has_condition)| has_condition);
                said.is_some()
            });
            signature.identity = signature.identity.filter(|_| is_unique || class.has_own_via);
            if has_effect {
                let at = *by_signature.entry(signature).or_insert_with_key(|signature| {
                    merged.push(Merged {
                        marks: signature.marks.clone(),
                        example: class.members[0],
                        classes: Vec::new(),
                    });
                    merged.len() - 1
                });
                merged[at].classes.push(index);
            }
        }
        Some(merged)
    }

    pub(super) fn members<'m>(&'m self, merged: &'m Merged<'a>) -> impl Iterator<Item = Member<'a>> + 'm {
        merged.classes.iter().flat_map(|class| self.classes[*class].members.iter().copied())
    }
}
