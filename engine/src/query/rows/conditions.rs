//! The conditions of one filter, each worked out once for each kind of row.

use std::cell::OnceCell;

use foldhash::{HashMap, HashSet};

use crate::classes::RowCondition;
use crate::condition::{Condition, Inputs, Operand, Row, Truth};
use crate::evaluation::{EvaluationContext, GuardEvaluator, Request};
use crate::index::Id;
use crate::{Attributes, Effect, EntityKind, Policy, RowFilter, Table};

/// The rows for which a condition is true and false. The error names a part that no filter can say.
type RowTruth = Result<Truth<RowFilter>, String>;

pub(super) struct Conditions<'a> {
    policy: &'a Policy,
    table: &'a Table,
    request: &'a Request<'a>,
    stored_keys: OnceCell<HashSet<&'a str>>,
    /// By the address of the condition, and the resource if it has attributes.
    known: HashMap<(usize, Option<Id>), RowTruth>,
    /// A number for each result that stored attributes make of the conditions. 0 is the result without any.
    attribute_classes: HashMap<Vec<RowTruth>, u32>,
}

impl<'a> Conditions<'a> {
    pub(super) fn new(policy: &'a Policy, table: &'a Table, request: &'a Request<'a>) -> Self {
        Self {
            policy,
            table,
            request,
            stored_keys: OnceCell::new(),
            known: HashMap::default(),
            attribute_classes: HashMap::default(),
        }
    }

    fn stored(&self, id: Id) -> Option<&'a Attributes> {
        self.policy.sides[EntityKind::Resource]
            .details(id)
            .map(|details| &details.attributes)
            .filter(|it| !it.is_empty())
    }

    /// Equal for resources whose attributes make the same of these conditions, and `None` if they change nothing.
    pub(super) fn attribute_class(&mut self, id: Id, conditions: &[RowCondition<'_>]) -> Option<u32> {
        if conditions.is_empty() {
            return None;
        }
        let stored = self.stored(id)?;
        // What such a condition makes of them depends on the parent too, so each resource is a class by itself.
        if conditions.iter().any(|it| it.condition.needs().groups) {
            return Some(id);
        }
        if self.attribute_classes.is_empty() {
            self.attribute_classes.insert(self.work_out_all(conditions, None), 0);
        }
        let truths = self.work_out_all(conditions, Some(stored));
        let next = self.attribute_classes.len() as u32;
        let class = *self.attribute_classes.entry(truths).or_insert(next);
        (class > 0).then_some(class)
    }

    fn work_out_all(&self, conditions: &[RowCondition<'_>], stored: Option<&Attributes>) -> Vec<RowTruth> {
        conditions.iter().map(|it| self.work_out(it.condition, it.effect, stored, [None, None])).collect()
    }

    pub(super) fn truth(
        &mut self,
        condition: &Condition,
        effect: Option<Effect>,
        request: &Request<'_>,
        context: &EvaluationContext,
    ) -> RowTruth {
        let id = request.resource.node.map(|node| node.id).filter(|id| self.stored(*id).is_some());
        let stored = id.and_then(|id| self.stored(id));
        if condition.needs().groups {
            let guards = GuardEvaluator::new(self.policy, request);
            let groups =
                [EntityKind::Subject, EntityKind::Resource].map(|kind| guards.groups(kind, context).0);
            return self.work_out(
                condition,
                effect,
                stored,
                groups.each_ref().map(|groups| Some(&groups[..])),
            );
        }
        let key = (std::ptr::from_ref(condition).addr(), id);
        let truth = self
            .known
            .get(&key)
            .cloned()
            .unwrap_or_else(|| self.work_out(condition, effect, stored, [None, None]));
        self.known.entry(key).or_insert(truth).clone()
    }

    fn work_out(
        &self,
        condition: &Condition,
        effect: Option<Effect>,
        stored: Option<&Attributes>,
        [subject_groups, groups]: [Option<&[&str]>; 2],
    ) -> RowTruth {
        let guards = GuardEvaluator::new(self.policy, self.request);
        let inputs = guards.inputs(effect.is_none(), [subject_groups, None], self.request.now());
        let inputs = Inputs { resource: Operand::Unknown, ..inputs };
        let all_keys = || {
            let all = self.policy.sides[EntityKind::Resource]
                .in_section(&self.table.section)
                .filter_map(|id| self.stored(id));
            all.flat_map(Attributes::keys).map(String::as_str).collect()
        };
        let is_stored = |key: &str| self.stored_keys.get_or_init(all_keys).contains(key);
        condition
            .over_rows(&inputs, &Row { table: self.table, effect, stored, groups, is_stored: &is_stored })
    }
}
