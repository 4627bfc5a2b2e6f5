//! Describing a name by all that its checks can depend on.

use std::hash::{Hash, Hasher};

use foldhash::{HashMap, HashSet};

use super::RelevantRules;
use crate::evaluation::influence::RuleReads;
use crate::evaluation::strategy::Traits;
use crate::evaluation::{Places, RequestEntity, agents};
use crate::index::{Id, Node, RuleId, Side};
use crate::model::name;
use crate::{Effect, EntityKind, Policy, Timestamp};

/// One thing about a name that can influence its checks.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Feature {
    /// It is at or below this place, which has relevant rules.
    Under(Id),
    /// It is this place, and not just below it.
    Itself(Id),
    DirectlyIn(Id),
    IsGroup,
    IsInAGroup,
    /// It is in the section with this number, which lists its possible actions.
    InBoundedSection(u32),
    /// A condition may read it, so it is like no other. The number is its own.
    ReadByCondition(u32),
    /// It is at or below this place, which the scope of an agent in question lists.
    InScope(Id),
    /// It is in a section of agents, and is undeclared or has expired.
    RefusedAgent,
    /// It is an agent whose scope lists this place. Its other features are mostly its principal's.
    ActionScope(Id),
    ResourceScope(Id),
    /// Its stored attributes make the conditions of a row filter come to the result with this number.
    Attributes(u32),
    /// In a row filter, in place of `Under`, where nothing counts of a place's rules but their effects.
    UnderAllow,
    UnderDeny,
    /// In a row filter, in place of `Itself`: it has a rule of its own that says the same as this one.
    OwnRule(RuleId),
}

/// Hashes one word where the derived code would hash two, since classifying is mostly hashing.
impl Hash for Feature {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u32(match *self {
            Self::Under(number)
            | Self::Itself(number)
            | Self::DirectlyIn(number)
            | Self::InBoundedSection(number)
            | Self::ReadByCondition(number)
            | Self::Attributes(number)
            | Self::InScope(number)
            | Self::ActionScope(number)
            | Self::ResourceScope(number)
            | Self::OwnRule(number) => number,
            Self::RefusedAgent | Self::IsGroup | Self::IsInAGroup | Self::UnderAllow | Self::UnderDeny => 0,
        });
    }
}

/// Describes the names of one side of one policy.
pub(crate) struct Classifier<'a> {
    pub(super) policy: &'a Policy,
    pub(super) side: &'a Side,
    pub(super) traits: Traits,
    pub(crate) relevant: RelevantRules,
    /// For resources: the places that the scopes of the agents in question list.
    pub(crate) scoped: HashSet<Id>,
    section_numbers: HashMap<&'a str, u32>,
}

impl<'a> Classifier<'a> {
    pub(crate) fn new(policy: &'a Policy, kind: EntityKind, relevant: &[RuleId]) -> Self {
        Self {
            policy,
            side: &policy.sides[kind],
            traits: policy.settings.strategy.traits(),
            relevant: RelevantRules::new(policy, kind, relevant),
            scoped: HashSet::default(),
            section_numbers: HashMap::default(),
        }
    }

    /// Describes an entity for any check at `now` that only relevant rules match. Entities with equal features
    /// get the same verdict, from the same rule. `number` must differ from one entity to the next. An agent's
    /// `places` take in its principal's.
    pub(crate) fn describe(
        &mut self,
        entity: &RequestEntity<'a>,
        places: &Places,
        number: u32,
        now: Timestamp,
        features: &mut Vec<Feature>,
    ) {
        features.clear();
        let mut entity = *entity;
        let mut agent = None;
        if self.side.kind == EntityKind::Subject && agents::is_agent(self.policy, &entity) {
            match agents::principal_of(self.policy, &entity) {
                Some((found, principal)) if found.record.expires().is_none_or(|expires| now < expires) => {
                    agent = Some(found);
                    entity = principal;
                }
                _ => return features.push(Feature::RefusedAgent),
            }
        }
        let mut is_read_by_condition = self.policy.has_conditional_groups();
        for &place in places.ids() {
            let Some(rules) = self.relevant.summary(place) else { continue };
            features.push(Feature::Under(place));
            is_read_by_condition |= rules.has_condition;
            // A rule with `via` holds for its own subject, and not for that one's members.
            if rules.reads_subjects_parents && entity.is(place) {
                features.push(Feature::Itself(place));
            }
        }
        self.forget_order_unless_read(features);
        if let Some(agent) = agent {
            features.extend(agent.actions.iter().flatten().map(|place| Feature::ActionScope(*place)));
            features.extend(agent.resources.iter().flatten().map(|place| Feature::ResourceScope(*place)));
        }
        if !self.scoped.is_empty() {
            let own_places = places.ids().iter().copied().chain(entity.node.map(|node| node.id));
            features.extend(own_places.filter(|place| self.scoped.contains(place)).map(Feature::InScope));
        }
        if let Some(node) = entity.node {
            self.describe_as_group_or_member(node, now, features);
        }
        if let Some(section) = self.bounded_section(entity.name) {
            let next = self.section_numbers.len() as u32;
            features.push(Feature::InBoundedSection(*self.section_numbers.entry(section).or_insert(next)));
        }
        if is_read_by_condition {
            features.push(Feature::ReadByCondition(number));
        }
    }

    fn bounded_section(&self, name: &'a str) -> Option<&'a str> {
        if self.side.kind != EntityKind::Resource || self.policy.bounded_sections == 0 {
            return None;
        }
        self.policy.possible_actions(name).and(name::split(name).0)
    }

    pub(super) fn forget_order_unless_read(&self, features: &mut Vec<Feature>) {
        if !self.traits.reads_parent_order {
            features.sort_unstable();
            features.dedup();
        }
    }

    pub(super) fn describe_as_group_or_member(
        &self,
        node: Node<'_>,
        now: Timestamp,
        features: &mut Vec<Feature>,
    ) {
        if node.is_group() && self.tells_groups_apart() {
            features.push(Feature::IsGroup);
        }
        // This changes only the rank of a rule that lists the name itself.
        if self.traits.ranks_by_groups
            && self.relevant.summary(node.id).is_some()
            && self.side.live_parents(node, move || now).next().is_some()
        {
            features.push(Feature::IsInAGroup);
        }
    }

    /// A group differs from other names in its rank, and in that no condition takes it into another group.
    pub(super) fn tells_groups_apart(&self) -> bool {
        self.traits.ranks_by_groups || !self.side.conditional.is_empty()
    }

    /// For the checks of the one action that has these places.
    pub(crate) fn for_action<'c>(&'c self, action: &'c Places, effect: Effect) -> ActionView<'c> {
        ActionView { classifier: self, action, effect, known: HashMap::default() }
    }
}

/// Drops the features that one action's checks cannot depend on, so that classes merge.
pub(crate) struct ActionView<'a> {
    classifier: &'a Classifier<'a>,
    action: &'a Places,
    effect: Effect,
    /// By place. `None` where no rule is for the action.
    known: HashMap<Id, Option<RulesForAction>>,
}

#[derive(Clone, Copy, Default)]
struct RulesForAction {
    has_effect: bool,
    has_condition: bool,
}

impl ActionView<'_> {
    /// Returns whether a rule with the effect may match a name with these features.
    pub(crate) fn narrow(&mut self, features: &[Feature], narrowed: &mut Vec<Feature>) -> bool {
        // A group's condition may take the name in under any rule.
        let has_conditional_groups = self.classifier.policy.has_conditional_groups();
        let mut has_effect = has_conditional_groups;
        let mut has_condition = has_conditional_groups;
        narrowed.clear();
        for &feature in features {
            match feature {
                Feature::Under(place) => {
                    let Some(rules) = self.rules_at(place) else { continue };
                    has_effect |= rules.has_effect;
                    has_condition |= rules.has_condition;
                }
                // `describe` puts this after all places.
                Feature::ReadByCondition(_) if !has_condition => continue,
                _ => {}
            }
            narrowed.push(feature);
        }
        has_effect
    }

    fn rules_at(&mut self, place: Id) -> Option<RulesForAction> {
        *self.known.entry(place).or_insert_with(|| {
            let mut found: Option<RulesForAction> = None;
            for id in self.classifier.relevant.at(place) {
                let rule = &self.classifier.policy.rules[id];
                if rule.list(EntityKind::Action).iter().any(|place| self.action.contains(*place)) {
                    let found = found.get_or_insert_default();
                    found.has_effect |= rule.effect() == self.effect;
                    found.has_condition |= RuleReads::of(rule).condition.is_some();
                }
            }
            found
        })
    }
}
