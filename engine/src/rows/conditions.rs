//! The conditions of one filter, each worked out once for each kind of row.

use std::cell::OnceCell;

use foldhash::{HashMap, HashSet};

use crate::check::Guards;
use crate::condition::{Condition, Inputs, Operand, Row, Truth};
use crate::index::Id;
use crate::scene::{Question, Scene};
use crate::{Attributes, Effect, Kind, Policy, Table};

/// The error is the part that no filter can say.
type Outcome = Result<Truth, String>;

pub(super) struct Conditions<'a> {
    policy: &'a Policy,
    table: &'a Table,
    question: &'a Question<'a>,
    stored_keys: OnceCell<HashSet<&'a str>>,
    /// By the address of the condition, and the resource if it has attributes.
    known: HashMap<(usize, Option<Id>), Outcome>,
    /// What the conditions come to, for each kind of stored attributes. The first is for none.
    kinds: HashMap<Vec<Outcome>, usize>,
}

impl<'a> Conditions<'a> {
    pub(super) fn new(policy: &'a Policy, table: &'a Table, question: &'a Question<'a>) -> Self {
        Self {
            policy,
            table,
            question,
            stored_keys: OnceCell::new(),
            known: HashMap::default(),
            kinds: HashMap::default(),
        }
    }

    fn stored(&self, id: Id) -> Option<&'a Attributes> {
        self.policy.sides[Kind::Resource]
            .details(id)
            .map(|details| &details.attributes)
            .filter(|it| !it.is_empty())
    }

    /// Equal for resources whose attributes make the same of these conditions, and `None` if they change nothing.
    pub(super) fn kind_of_attributes(
        &mut self,
        id: Id,
        conditions: &[(&Condition, Option<Effect>)],
    ) -> Option<usize> {
        let stored = self.stored(id).filter(|_| !conditions.is_empty())?;
        // What such a condition makes of them depends on the parent too.
        if conditions.iter().any(|(it, _)| it.needs().groups) {
            return Some(usize::MAX - id as usize);
        }
        let outcomes = |stored| {
            conditions
                .iter()
                .map(|(it, effect)| self.work_out(it, *effect, stored, [None, None]))
                .collect::<Vec<_>>()
        };
        let (own, usual) = (outcomes(Some(stored)), self.kinds.is_empty().then(|| outcomes(None)));
        self.kinds.extend(usual.map(|usual| (usual, 0)));
        let next = self.kinds.len();
        Some(*self.kinds.entry(own).or_insert(next)).filter(|kind| *kind > 0)
    }

    pub(super) fn truth(
        &mut self,
        condition: &Condition,
        effect: Option<Effect>,
        question: &Question<'_>,
        scene: &Scene,
    ) -> Outcome {
        let id = question.resource.node.map(|node| node.id).filter(|id| self.stored(*id).is_some());
        let stored = id.and_then(|id| self.stored(id));
        if condition.needs().groups {
            let guards = Guards::new(self.policy, question);
            let groups = [Kind::Subject, Kind::Resource].map(|kind| guards.groups(kind, scene).0);
            return self.work_out(
                condition,
                effect,
                stored,
                groups.each_ref().map(|groups| Some(&groups[..])),
            );
        }
        let key = (std::ptr::from_ref(condition).addr(), id);
        let outcome = self
            .known
            .get(&key)
            .cloned()
            .unwrap_or_else(|| self.work_out(condition, effect, stored, [None, None]));
        self.known.entry(key).or_insert(outcome).clone()
    }

    fn work_out(
        &self,
        condition: &Condition,
        effect: Option<Effect>,
        stored: Option<&Attributes>,
        [subject_groups, groups]: [Option<&[&str]>; 2],
    ) -> Outcome {
        let (guards, facts) = (Guards::new(self.policy, self.question), self.question.facts);
        let inputs = Inputs {
            subject: guards.operand(
                Kind::Subject,
                facts.map(|facts| &facts.subject_attributes),
                subject_groups,
            ),
            action: guards.operand(Kind::Action, None, None),
            resource: Operand::StandIn,
            context: facts.map(|facts| &facts.context),
            now: self.question.now(),
        };
        let all_keys = || {
            let all = self.policy.sides[Kind::Resource]
                .in_section(&self.table.section)
                .filter_map(|id| self.stored(id));
            all.flat_map(Attributes::keys).map(String::as_str).collect()
        };
        let is_stored = |key: &str| self.stored_keys.get_or_init(all_keys).contains(key);
        condition
            .over_rows(&inputs, &Row { table: self.table, effect, stored, groups, is_stored: &is_stored })
    }
}
