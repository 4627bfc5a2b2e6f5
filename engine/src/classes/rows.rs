//! The classes of a table's ids and of its parents.
//!
//! Here the subject and the action are fixed, and only allow or deny is wanted. So the features can be coarser
//! than those of [`Classifier::describe`]: a thousand documents that are each shared with the subject are one
//! class, although each has a rule of its own.

use foldhash::{HashMap, HashSet};

use super::relevant::Summary;
use super::{Classifier, Feature, Partition, rules_for_open_entity};
use crate::condition::Condition;
use crate::evaluation::influence::{self, RuleReads};
use crate::evaluation::{EvaluationContext, Form, Places, Request, agents};
use crate::index::{EVERYTHING, Id, Node, RuleId};
use crate::{Effect, EntityKind, Policy, Table, Timestamp};

/// In each list the first class is empty. It stands for whatever is in no other, declared or not.
pub(crate) struct RowClasses {
    pub(crate) ids: Vec<Vec<Id>>,
    pub(crate) parents: Vec<Vec<Id>>,
}

/// A condition that reads the resource.
#[derive(Clone, Copy)]
pub(crate) struct RowCondition<'a> {
    pub(crate) condition: &'a Condition,
    /// That of its rule, and `None` for a group's condition.
    pub(crate) effect: Option<Effect>,
}

pub(crate) struct RowClassifier<'a> {
    classifier: Classifier<'a>,
    table: &'a Table,
    now: Timestamp,
    conditions: Vec<RowCondition<'a>>,
    /// Whether one of `conditions` reads `resource.groups`.
    reads_groups: bool,
    /// The relevant rules, oldest first, fall into runs of one effect. These are the sequences that the runs
    /// start at. A rule's age counts only against rules of the other effect, so within a run it does not count.
    run_starts: Vec<u64>,
    /// One rule for each run, subject place and list of actions.
    representatives: HashMap<(usize, Id, &'a [Id]), RuleId>,
    ancestors: Places,
}

impl<'a> RowClassifier<'a> {
    /// The context must be reset to the request.
    pub(crate) fn new(
        policy: &'a Policy,
        table: &'a Table,
        request: &Request<'_>,
        context: &mut EvaluationContext,
    ) -> Self {
        let now = request.now();
        let mut rules = rules_for_open_entity(policy, EntityKind::Resource, request, context);
        rules.retain(|id| influence::is_in_force(&policy.rules[*id], now));
        if request.subject.form == Form::Agent {
            // Only the agent's own denies limit it. One on `*` would pass for one of those in the features.
            let is_own = |place: &Id| *place != EVERYTHING && context.subject.places.contains(*place);
            rules.retain(|id| {
                policy.rules[*id].denies() && policy.rules[*id].list(EntityKind::Subject).iter().any(is_own)
            });
        }
        rules.sort_unstable_by_key(|id| policy.rules[*id].sequence);
        rules.dedup();
        let runs =
            rules.chunk_by(|left, right| policy.rules[*left].denies() == policy.rules[*right].denies());
        let conditions = conditions_on_resource(policy, &rules);
        let mut classifier = Classifier::new(policy, EntityKind::Resource, &rules);
        if let Some((agent, _)) = agents::principal_of(policy, &request.subject) {
            classifier.scoped.extend(agent.resources.iter().flatten().copied());
        }
        Self {
            classifier,
            table,
            now,
            reads_groups: conditions.iter().any(|it| it.condition.needs().resource_groups),
            conditions,
            run_starts: runs.map(|run| policy.rules[run[0]].sequence).collect(),
            representatives: HashMap::default(),
            ancestors: Places::default(),
        }
    }

    /// `attribute_class` numbers what a resource's stored attributes make of some conditions, and gives `None`
    /// if they change nothing.
    pub(crate) fn classify(
        mut self,
        mut attribute_class: impl FnMut(Id, &[RowCondition<'a>]) -> Option<u32>,
    ) -> RowClasses {
        let side = self.classifier.side;
        let traits = self.classifier.traits;
        let mut ids = self.candidates(&self.table.section, !self.conditions.is_empty());
        if self.classifier.tells_groups_apart() {
            ids.extend(side.hubs_in_section(&self.table.section));
        }
        // A passed parent comes last in the order of parents, unless the row is in it already. So where that
        // order counts, such a parent differs from all others.
        let mut stored_parents = HashSet::default();
        let ids = partition(ids, |id, features| {
            let node = side.node(id);
            let parents = side.parents(node);
            self.describe_ancestors(node, features);
            self.describe_own_rules(node, features);
            let order_counts = traits.reads_parent_order
                && parents.len() > 1
                && self.table.parent.is_some()
                && !features.is_empty();
            if order_counts {
                stored_parents.extend(parents.iter().copied());
            }
            for &parent in parents {
                if order_counts || self.is_direct_membership_read(parent) {
                    features.push(Feature::DirectlyIn(parent));
                }
            }
            self.classifier.describe_as_group_or_member(node, self.now, features);
            features.extend(attribute_class(id, &self.conditions).map(Feature::Attributes));
        });

        let Some((section, _)) = &self.table.parent else {
            return RowClasses { ids, parents: vec![Vec::new()] };
        };
        let mut parents = self.candidates(section, traits.ranks_by_groups || self.reads_groups);
        parents.extend(stored_parents.iter().filter(|id| side.is_in_section(**id, section)));
        let parents = partition(parents, |id, features| {
            self.describe_place(id, features);
            self.describe_ancestors(side.node(id), features);
            if stored_parents.contains(&id) || self.is_direct_membership_read(id) {
                features.push(Feature::DirectlyIn(id));
            }
            if traits.ranks_by_groups {
                features.push(Feature::IsInAGroup);
            }
        });
        RowClasses { ids, parents }
    }

    /// The names of a section that may have features: all of them, or those at or below a relevant place.
    fn candidates(&self, section: &str, wants_all: bool) -> Vec<Id> {
        let side = self.classifier.side;
        if wants_all {
            return side.in_section(section).collect();
        }
        let places = self.classifier.relevant.places().chain(side.conditional_groups());
        let places = places.chain(self.classifier.scoped.iter().copied());
        let tops = places.filter(|place| !side.is_wildcard(*place));
        side.under(tops).filter(|id| side.is_in_section(*id, section)).collect()
    }

    fn is_conditional(&self, id: Id) -> bool {
        !self.classifier.side.conditional.is_empty() && self.classifier.side.when(id).is_some()
    }

    /// A stored member of a conditional group is in it whatever the condition says.
    fn is_direct_membership_read(&self, parent: Id) -> bool {
        self.reads_groups || self.is_conditional(parent)
    }

    fn only_effects_count(&self, rules: &Summary) -> bool {
        self.classifier.traits.reads_only_effects
            && !self.classifier.policy.has_conditional_groups()
            && !rules.has_condition
            && !rules.reads_subjects_parents
    }

    /// There is one agent, so it does not matter which place of its scope a name is under.
    fn describe_scope(&self, place: Id, features: &mut Vec<Feature>) {
        if self.classifier.scoped.contains(&place) {
            features.push(Feature::InScope(EVERYTHING));
        }
    }

    fn describe_place(&self, place: Id, features: &mut Vec<Feature>) {
        self.describe_scope(place, features);
        match self.classifier.relevant.summary(place) {
            Some(rules) if self.only_effects_count(rules) => {
                if rules.allows {
                    features.push(Feature::UnderAllow);
                }
                if rules.denies {
                    features.push(Feature::UnderDeny);
                }
            }
            None if !self.is_conditional(place) => {}
            _ => features.push(Feature::Under(place)),
        }
    }

    fn describe_ancestors(&mut self, node: Node<'_>, features: &mut Vec<Feature>) {
        self.ancestors.clear();
        self.ancestors.add_above(self.classifier.side, node, || self.now);
        for place in self.ancestors.ids() {
            self.describe_place(*place, features);
        }
        self.classifier.forget_order_unless_read(features);
    }

    fn describe_own_rules(&mut self, node: Node<'_>, features: &mut Vec<Feature>) {
        let policy = self.classifier.policy;
        self.describe_scope(node.id, features);
        match self.classifier.relevant.summary(node.id) {
            None if !self.is_conditional(node.id) => return,
            Some(rules) if self.only_effects_count(rules) => {
                self.describe_place(node.id, features);
                return self.classifier.forget_order_unless_read(features);
            }
            _ => {}
        }
        // Its rules may also reach a row from above, and must then be known for the same ones.
        let is_own_parent_section =
            self.table.parent.as_ref().is_some_and(|(section, _)| *section == self.table.section);
        if node.is_hub() || is_own_parent_section {
            return features.push(Feature::Itself(node.id));
        }
        let start = features.len();
        for id in self.classifier.relevant.at(node.id) {
            let rule = &policy.rules[id];
            let mut representative = id;
            if !rule.is_broad() && RuleReads::of(rule).only_places() {
                let run = self.run_starts.partition_point(|start| *start <= rule.sequence);
                let key = (run, rule.list(EntityKind::Subject)[0], rule.list(EntityKind::Action));
                representative = *self.representatives.entry(key).or_insert(id);
            }
            features.push(Feature::OwnRule(representative));
        }
        features[start..].sort_unstable();
    }
}

/// Those conditions of these rules, and of all groups, that read the resource.
fn conditions_on_resource<'a>(policy: &'a Policy, rules: &[RuleId]) -> Vec<RowCondition<'a>> {
    let mut conditions = Vec::new();
    for id in rules {
        let rule = &policy.rules[*id];
        if let Some(condition) = RuleReads::of(rule).condition {
            conditions.push(RowCondition { condition, effect: Some(rule.effect()) });
        }
    }
    for kind in [EntityKind::Subject, EntityKind::Resource] {
        let side = &policy.sides[kind];
        for condition in side.conditional_groups().filter_map(|group| side.when(group)) {
            conditions.push(RowCondition { condition, effect: None });
        }
    }
    conditions.retain(|it| it.condition.needs().resource);
    conditions
}

/// Ids without features are left out, since the first class stands for them.
fn partition(mut ids: Vec<Id>, mut describe: impl FnMut(Id, &mut Vec<Feature>)) -> Vec<Vec<Id>> {
    ids.sort_unstable();
    ids.dedup();
    let mut features = Vec::new();
    let mut partition = Partition::new();
    partition.position_of(&features);
    for id in ids {
        features.clear();
        describe(id, &mut features);
        if !features.is_empty() {
            partition.add(&features, id);
        }
    }
    partition.into_classes().map(|class| class.members).collect()
}
