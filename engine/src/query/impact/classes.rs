//! One side's names in the regions, sorted into classes that no policy of the analysis can tell apart.

use foldhash::{HashMap, HashSet};

use super::area::{Area, Mark, Member};
use crate::classes::{ActionView, Class, Classifier, Feature, Partition};
use crate::evaluation::Places;
use crate::index::{Id, RuleId};
use crate::model::name;
use crate::query::effort::Budget;
use crate::{Effect, EntityKind, Name, Timestamp};

/// What the members of a class have in common.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Signature {
    pub(super) marks: Vec<Mark>,
    /// For each policy. An analysis has one or two.
    features: [Vec<Feature>; 2],
}

impl Signature {
    /// Whether no other name can have it, whatever its parents.
    fn is_unique(&self) -> bool {
        let mut features = self.features.iter().flatten();
        features.any(|feature| matches!(feature, Feature::Itself(_) | Feature::ReadByCondition(_)))
    }
}

pub(super) struct Classes<'a> {
    pub(super) area: &'a Area<'a>,
    /// For each policy.
    classifiers: Vec<Classifier<'a>>,
    classes: Vec<Class<Signature, Member<'a>>>,
}

/// Classes that one action cannot tell apart either.
pub(super) struct Merged<'a> {
    pub(super) marks: Vec<Mark>,
    pub(super) example: Member<'a>,
    classes: Vec<usize>,
}

impl<'a> Classes<'a> {
    /// `rules` are each policy's relevant ones, and `changed` the names that differ between the policies.
    pub(super) fn new(
        area: &'a Area<'a>,
        subjects: &'a Area<'a>,
        rules: &[Vec<RuleId>],
        changed: impl Iterator<Item = &'a Name>,
        now: Timestamp,
        budget: &mut Budget,
    ) -> Option<Self> {
        let classifiers =
            area.policies.iter().zip(rules).map(|(policy, rules)| Classifier::new(policy, area.kind, rules));
        let mut this = Self { area, classifiers: classifiers.collect(), classes: Vec::new() };
        let mut partition = Partition::new();
        if area.kind == EntityKind::Resource {
            for (policy, classifier) in area.policies.iter().zip(&mut this.classifiers) {
                classifier.scoped = subjects.scoped_resources(policy);
            }
        }
        let special = this.special_ids(changed);
        let mut signature = Signature::default();
        let mut places = Places::default();
        // Most names are leaves with the same few parents and section as many others, and need no second look.
        let mut by_parents: HashMap<(&[Id], Option<&str>), usize> = HashMap::default();
        let mut ahead = area.members().skip(16);
        for (number, member) in (0..).zip(area.members()) {
            if let Some(Member::Declared(id)) = ahead.next() {
                area.side.prefetch_whole(id);
            }
            let mut shortcut = None;
            if let Member::Declared(id) = member {
                let node = area.side.node(id);
                if !node.is_hub() && !node.is_expiring() && !node.is_agent() && !special.contains(&id) {
                    shortcut = Some((area.side.above(node), name::split(node.name()).0));
                }
            }
            if let Some(class) = shortcut.and_then(|key| by_parents.get(&key)) {
                partition.add_at(*class, member);
                continue;
            }
            this.describe(member, number, now, &mut places, &mut signature);
            let class = partition.add(&signature, member);
            if let Some(key @ (parents, _)) = shortcut
                && parents.len() < 3
                && !signature.is_unique()
            {
                by_parents.insert(key, class);
            }
            budget.spend(2 + places.ids().len() / 4)?;
        }
        this.classes = partition.into_classes().collect();
        Some(this)
    }

    /// In the newest policy: the names that changed, or that a region, a relevant rule or a scope lists.
    fn special_ids(&self, changed: impl Iterator<Item = &'a Name>) -> HashSet<Id> {
        let area = self.area;
        let mut special: HashSet<Id> = area.marks_by_id.keys().copied().collect();
        special.extend(changed.filter_map(|name| area.side.id(name)));
        for (policy, classifier) in area.policies.iter().zip(&self.classifiers) {
            let places = classifier.relevant.places().chain(classifier.scoped.iter().copied());
            if area.shares_ids(policy) {
                special.extend(places);
            } else {
                special.extend(places.filter_map(|id| area.side.id(policy.sides[area.kind].name(id))));
            }
        }
        special
    }

    fn describe(
        &mut self,
        member: Member<'a>,
        number: u32,
        now: Timestamp,
        places: &mut Places,
        signature: &mut Signature,
    ) {
        let area = self.area;
        // A declared name has the same places in policies that share the side.
        let has_same_places = area.shares_ids(area.policies[0]) && matches!(member, Member::Declared(_));
        for (index, policy) in area.policies.iter().enumerate() {
            let entity = area.entity(policy, member);
            if index == 0 || !has_same_places {
                places.clear();
                area.add_places(policy, &entity, now, places);
            }
            self.classifiers[index].describe(&entity, places, number, now, &mut signature.features[index]);
        }
        area.find_marks(member, places, &mut signature.marks);
    }

    /// Drops each policy's rules that list no place of any member.
    pub(super) fn retain_reaching(&self, rules: &mut [Vec<RuleId>]) {
        if self.area.policies.iter().any(|policy| policy.has_conditional_groups()) {
            return;
        }
        for (index, policy) in self.area.policies.iter().enumerate() {
            let reached: HashSet<&Feature> =
                self.classes.iter().flat_map(|class| &class.key.features[index]).collect();
            rules[index].retain(|id| {
                policy.rules[*id]
                    .list(self.area.kind)
                    .iter()
                    .any(|place| reached.contains(&Feature::Under(*place)))
            });
        }
    }

    /// For the action with these places in each policy: the classes that have one of the marks, and that a rule
    /// with the effect reaches.
    pub(super) fn merged(
        &self,
        action: &[Places],
        marks: &HashSet<Mark>,
        effect: Effect,
        budget: &mut Budget,
    ) -> Option<Vec<Merged<'a>>> {
        let mut views: Vec<ActionView<'_>> = self
            .classifiers
            .iter()
            .zip(action)
            .map(|(classifier, action)| classifier.for_action(action, effect))
            .collect();
        let mut narrowed = Signature::default();
        let mut merged = Partition::new();
        for (position, class) in self.classes.iter().enumerate() {
            budget.spend(1)?;
            narrowed.marks.clear();
            narrowed.marks.extend(class.key.marks.iter().filter(|mark| marks.contains(mark)));
            if narrowed.marks.is_empty() {
                continue;
            }
            let mut has_effect = false;
            for (index, view) in views.iter_mut().enumerate() {
                has_effect |= view.narrow(&class.key.features[index], &mut narrowed.features[index]);
            }
            if has_effect {
                merged.add(&narrowed, position);
            }
        }
        let merged = merged.into_classes().map(|class| Merged {
            marks: class.key.marks,
            example: self.classes[class.members[0]].members[0],
            classes: class.members,
        });
        Some(merged.collect())
    }

    pub(super) fn members<'m>(&'m self, merged: &'m Merged<'a>) -> impl Iterator<Item = Member<'a>> + 'm {
        merged.classes.iter().flat_map(|class| self.classes[*class].members.iter().copied())
    }
}
