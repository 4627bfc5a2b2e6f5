//! The declared resources that may be a row or its parent, in classes that lead to the same outcome.

use foldhash::{HashMap, HashSet};

use super::conditions::Conditions;
use super::{require_within, value_of};
use crate::condition::Condition;
use crate::index::{Id, Node, RuleId, Side, StoredRule};
use crate::scene::{Places, Question, Scene};
use crate::{Effect, Error, Kind, Policy, RowFilter, Strategy, Table, Timestamp, limits};

/// The first of each list of classes is empty. It stands for whatever is in no other, declared or not.
pub(super) type Class = Vec<Id>;

/// One thing about a resource that can bear on its checks.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Mark {
    /// It is below this place.
    Place(Id),
    /// It is this place.
    Itself(Id),
    /// Under `deny-overrides`, all that counts of an unguarded rule.
    Effect {
        denies: bool,
    },
    /// Rules on itself: one that may count in any way, or what a plain one says. Its age counts only
    /// against rules of the other effect, which part the eras.
    OwnRule(RuleId),
    OwnPlainRule {
        era: usize,
        subject: Id,
        actions: Vec<Id>,
    },
    DirectlyIn(Id),
    IsGroup,
    IsInAGroup,
    /// What its stored attributes make of the conditions.
    Attributes(usize),
}

pub(super) struct Sorter<'a> {
    policy: &'a Policy,
    side: &'a Side,
    table: &'a Table,
    /// The rules that may match the subject and the action, each with its era, by their resource places.
    bearing: HashMap<Id, Vec<(RuleId, usize)>>,
    /// Those of these rules, and of all groups, that read the resource.
    conditions: Vec<(&'a Condition, Option<Effect>)>,
    reads_groups: bool,
    /// Those of the rows' section.
    hubs: Vec<Id>,
}

impl<'a> Sorter<'a> {
    pub(super) fn new(
        policy: &'a Policy,
        table: &'a Table,
        question: &Question<'_>,
        scene: &mut Scene,
    ) -> Self {
        let (side, mut rules) =
            (&policy.sides[Kind::Resource], policy.rules_that_fit(Kind::Resource, question, scene));
        let is_live = |rule: &StoredRule| {
            rule.is_enabled() && rule.expires().is_none_or(|expires| question.now() < expires)
        };
        rules.retain(|id| is_live(&policy.rules[*id]));
        rules.sort_unstable_by_key(|id| policy.rules[*id].sequence);
        rules.dedup();
        let mut bearing: HashMap<Id, Vec<_>> =
            side.conditional.iter().map(|(_, group)| (*group, Vec::new())).collect();
        for (era, run) in rules
            .chunk_by(|left, right| policy.rules[*left].denies() == policy.rules[*right].denies())
            .enumerate()
        {
            for (id, place) in run
                .iter()
                .flat_map(|id| policy.rules[*id].list(Kind::Resource).iter().map(move |place| (*id, *place)))
            {
                bearing.entry(place).or_default().push((id, era));
            }
        }
        let of_groups = [Kind::Subject, Kind::Resource].into_iter().flat_map(|kind| {
            policy.sides[kind]
                .conditional
                .iter()
                .filter_map(move |(_, group)| policy.sides[kind].details(*group)?.when.as_ref())
        });
        let conditions: Vec<_> = rules
            .iter()
            .filter_map(|id| Some((policy.rules[*id].when()?, Some(policy.rules[*id].effect()))))
            .chain(of_groups.map(|when| (when, None)))
            .filter(|(it, _)| it.needs().resource)
            .collect();
        let mut this = Self {
            policy,
            side,
            table,
            bearing,
            reads_groups: conditions.iter().any(|(it, _)| it.needs().resource_groups),
            conditions,
            hubs: Vec::new(),
        };
        if table.parent.is_some() || !side.conditional.is_empty() {
            this.hubs = side
                .groups
                .iter()
                .chain(side.object_hubs.iter())
                .copied()
                .filter(|id| this.is_in(*id, &table.section))
                .collect();
        }
        this
    }

    fn is_in(&self, id: Id, section: &str) -> bool {
        self.side
            .node(id)
            .name_bytes()
            .strip_prefix(section.as_bytes())
            .is_some_and(|rest| rest.starts_with(b":"))
    }

    fn strategy(&self) -> Strategy {
        self.policy.settings.strategy
    }

    /// Those of a section that are at or below a bearing place.
    fn reached(&self, section: &'a str, is_any_wanted: bool) -> Vec<Id> {
        if is_any_wanted {
            return self.side.in_section(section).collect();
        }
        let tops = self.bearing.keys().copied().filter(|place| !self.side.is_wildcard(*place));
        self.side.under(tops).filter(|id| self.is_in(*id, section)).collect()
    }

    /// Of ids, and of parents.
    pub(super) fn classes(&self, conditions: &mut Conditions<'a>) -> (Vec<Class>, Vec<Class>) {
        let (mut places, is_ranked) = (Places::default(), self.strategy() == Strategy::Phpgacl);
        let minds_groups = is_ranked || !self.side.conditional.is_empty();
        let mut ids = self.reached(&self.table.section, !self.conditions.is_empty());
        ids.extend(self.hubs.iter().filter(|_| minds_groups));
        // Under `zend`, passing a parent that it is in already leaves the order as it is.
        let mut singled_out = HashSet::default();
        let ids = sort(ids, |id, marks| {
            let (node, parents) = (self.side.node(id), self.side.parents(self.side.node(id)));
            self.mark_own_rules(node, marks);
            self.mark_ancestors(node, &mut places, marks);
            let is_order_at_stake = self.strategy() == Strategy::Zend
                && parents.len() > 1
                && self.table.parent.is_some()
                && !marks.is_empty();
            singled_out.extend(parents.iter().copied().filter(|_| is_order_at_stake));
            marks.extend(
                parents
                    .iter()
                    .filter(|it| is_order_at_stake || self.reads_groups || self.is_conditional(**it))
                    .map(|it| Mark::DirectlyIn(*it)),
            );
            marks.extend((minds_groups && node.is_group()).then_some(Mark::IsGroup));
            marks.extend(
                (is_ranked && !parents.is_empty() && self.bearing.contains_key(&id))
                    .then_some(Mark::IsInAGroup),
            );
            marks.extend(conditions.kind_of_attributes(id, &self.conditions).map(Mark::Attributes));
        });
        let Some((section, _)) = &self.table.parent else { return (ids, vec![Class::new()]) };
        let mut parents = self.reached(section, is_ranked || self.reads_groups);
        parents.extend(singled_out.iter().filter(|id| self.is_in(**id, section)));
        let parents = sort(parents, |id, marks| {
            self.mark_place(id, marks);
            self.mark_ancestors(self.side.node(id), &mut places, marks);
            marks.extend(
                (self.reads_groups || self.is_conditional(id) || singled_out.contains(&id))
                    .then_some(Mark::DirectlyIn(id)),
            );
            marks.extend(is_ranked.then_some(Mark::IsInAGroup));
        });
        (ids, parents)
    }

    fn is_conditional(&self, id: Id) -> bool {
        !self.side.conditional.is_empty()
            && self.side.details(id).is_some_and(|details| details.when.is_some())
    }

    /// Whether only the effects of these rules count.
    fn are_plain(&self, rules: &[(RuleId, usize)]) -> bool {
        let is_plain = |rule: &StoredRule| rule.when().is_none() && rule.via().is_none();
        self.strategy() == Strategy::DenyOverrides
            && !self.policy.has_conditional_groups()
            && rules.iter().all(|(id, _)| is_plain(&self.policy.rules[*id]))
    }

    fn mark_place(&self, place: Id, marks: &mut Vec<Mark>) {
        match self.bearing.get(&place) {
            Some(rules) if self.are_plain(rules) => marks
                .extend(rules.iter().map(|(id, _)| Mark::Effect { denies: self.policy.rules[*id].denies() })),
            Some(_) => marks.push(Mark::Place(place)),
            None => {}
        }
    }

    fn mark_own_rules(&self, node: Node<'_>, marks: &mut Vec<Mark>) {
        let may_be_a_parent = node.is_hub()
            || self.table.parent.as_ref().is_some_and(|(section, _)| *section == self.table.section);
        let rules = match self.bearing.get(&node.id) {
            Some(rules) if !self.are_plain(rules) => rules,
            _ => return self.mark_place(node.id, marks),
        };
        if may_be_a_parent {
            return marks.push(Mark::Itself(node.id));
        }
        marks.extend(rules.iter().map(|&(id, era)| match &self.policy.rules[id] {
            rule if rule.is_broad() || rule.when().is_some() || rule.via().is_some() => Mark::OwnRule(id),
            rule => Mark::OwnPlainRule {
                era,
                subject: rule.list(Kind::Subject)[0],
                actions: rule.list(Kind::Action).into(),
            },
        }));
    }

    fn mark_ancestors(&self, node: Node<'_>, places: &mut Places, marks: &mut Vec<Mark>) {
        places.clear();
        places.add_above(self.side, node, Timestamp::default);
        places.ids().iter().for_each(|place| self.mark_place(*place, marks));
        if self.strategy() == Strategy::DenyOverrides {
            marks.sort_unstable();
            marks.dedup();
        }
    }

    /// The rows whose check is an error: a parent that is the row or lies below it, or under `phpgacl` is no
    /// group. It leaves out the pairs of an id and a parent that `may_be_selected` rules out anyway.
    pub(super) fn refused_rows(&self, may_be_selected: impl Fn(Id, Id) -> bool) -> Result<RowFilter, Error> {
        let Some((section, _)) = &self.table.parent else { return Ok(RowFilter::Never) };
        let mut refused = Vec::new();
        if self.strategy() == Strategy::Phpgacl {
            let objects = self.side.in_section(section).filter(|id| !self.side.is_group(*id));
            refused.push(RowFilter::listed(
                RowFilter::ParentIn,
                objects.map(|id| value_of(self.side, id)).collect(),
            ));
        }
        let rows = if *section == self.table.section {
            self.side.in_section(section).collect()
        } else {
            self.hubs.clone()
        };
        let mut values = 0;
        for row in rows {
            let below =
                self.side.under([row]).filter(|id| self.is_in(*id, section) && may_be_selected(row, *id));
            let below: Vec<_> = below.map(|id| value_of(self.side, id)).collect();
            if !below.is_empty() {
                values += below.len();
                require_within(values, limits::FILTER_VALUES, "values")?;
                refused.push(
                    RowFilter::IdIn(vec![value_of(self.side, row)])
                        & RowFilter::listed(RowFilter::ParentIn, below),
                );
            }
        }
        Ok(RowFilter::any(refused))
    }
}

fn sort(mut ids: Vec<Id>, mut mark: impl FnMut(Id, &mut Vec<Mark>)) -> Vec<Class> {
    ids.sort_unstable();
    ids.dedup();
    let (mut classes, mut positions, mut marks) =
        (vec![Class::new()], HashMap::<Vec<Mark>, usize>::default(), Vec::new());
    for id in ids {
        marks.clear();
        mark(id, &mut marks);
        match positions.get(&marks) {
            _ if marks.is_empty() => {}
            Some(position) => classes[*position].push(id),
            None => {
                positions.insert(marks.clone(), classes.len());
                classes.push(vec![id]);
            }
        }
    }
    classes
}
