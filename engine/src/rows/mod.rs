//! The rows of a table that a subject may act on. Ids and parents are sorted into classes that the rules
//! cannot tell apart, one of each pair of classes is put through the ordinary strategy, and the outcomes
//! are written as one filter.

mod classes;
mod conditions;
mod decide;

use std::cell::LazyCell;

use foldhash::HashMap;

use self::classes::{Class, Sorter};
use self::decide::Decider;
use crate::RowFilter::{self, Always, IdIn, Never, ParentIn};
use crate::base::error::Within;
use crate::index::{Id, Side};
use crate::model::name;
use crate::scene::{Party, Scene};
use crate::{Check, Error, Kind, Name, Policy, Table, Timestamp, limits};

impl Policy {
    /// The rows for which a check, which has no resource, would be allowed. For a row, the resource is
    /// `section:id`, its parent is passed as a group, and its columns that are not NULL as attributes.
    ///
    /// The filter says nothing of a row whose id makes no name; [`Table::to_sql`] leaves those out.
    pub fn row_filter<'a>(&self, check: impl Into<Check<'a>>, table: &Table) -> Result<RowFilter, Error> {
        let check = check.into();
        table.validate().within("table")?;
        if check.resource.is_some()
            || check
                .facts
                .is_some_and(|it| !(it.resource_groups.is_empty() && it.resource_attributes.is_empty()))
        {
            return Err(Error::invalid(
                "the resource, its groups and its attributes come from each row, so leave them out",
            ));
        }
        let any_row = format!("{}:row", table.section);
        let question = self.question(&check)?.with(Kind::Resource, Party::named(&any_row, None));
        question.set_now(Some(Timestamp::now()));
        let mut scene = Scene::default();
        scene.reset(self, &question)?;
        if !self.is_possible(&question.action, &any_row) {
            return Ok(Never);
        }
        let sorter = Sorter::new(self, table, &question, &mut scene);
        let mut decider = Decider::new(self, table, &question, scene);
        let (ids, parents) = sorter.classes(&mut decider.conditions);
        decider.spend(ids.len().saturating_mul(parents.len()))?;
        let mut outcomes = Vec::new();
        for id in &ids {
            let row =
                parents.iter().map(|parent| decider.decide(id.first().copied(), parent.first().copied()));
            outcomes.push(row.collect::<Result<Vec<_>, _>>()?);
        }
        let filter = require_small(combine(&self.sides[Kind::Resource], &ids, &parents, &outcomes)?)?;
        if filter == Never || table.parent.is_none() {
            return Ok(filter);
        }
        let [id_classes, parent_classes] =
            [&ids, &parents].map(|classes| LazyCell::new(|| positions(classes)));
        let may_be_selected = |id, parent| {
            let id_class = (*id_classes).get(&id).copied().unwrap_or(0);
            outcomes[id_class][(*parent_classes).get(&parent).copied().unwrap_or(0)] != Never
        };
        // SQL has these as one list, so they are not counted among the tests.
        Ok(filter & !sorter.refused_rows(may_be_selected)?)
    }
}

/// The position of each id's class.
fn positions(classes: &[Class]) -> HashMap<Id, usize> {
    let numbered = classes.iter().enumerate();
    numbered.flat_map(|(position, class)| class.iter().map(move |id| (*id, position))).collect()
}

/// The first class of each kind is that of all the others, and `outcomes` has a row for each class of ids.
fn combine(
    side: &Side,
    ids: &[Class],
    parents: &[Class],
    outcomes: &[Vec<RowFilter>],
) -> Result<RowFilter, Error> {
    let usual = &outcomes[0];
    let by_parent = |row: &Vec<RowFilter>| {
        let cases = grouped(side, parents, row)
            .into_iter()
            .map(|(outcome, ids)| (ids, outcome.clone(), covers(outcome, &row[0])));
        with_exceptions(ParentIn, row[0].clone(), cases.collect())
    };
    let (mut cases, mut values) = (Vec::new(), 0);
    for (row, ids) in grouped(side, ids, outcomes) {
        let filter = by_parent(row);
        values += ids.len() + filter.size().values;
        require_within(values, limits::FILTER_VALUES, "values")?;
        cases.push((ids, filter, row.iter().zip(usual).all(|(own, usual)| covers(own, usual))));
    }
    Ok(with_exceptions(IdIn, by_parent(usual), cases))
}

fn covers(wider: &RowFilter, narrower: &RowFilter) -> bool {
    *wider == Always || *narrower == Never || wider == narrower
}

/// The ids of the classes whose outcome is not the first one's, by outcome.
fn grouped<'o, T: Eq + std::hash::Hash>(
    side: &Side,
    classes: &[Class],
    outcomes: &'o [T],
) -> Vec<(&'o T, Vec<Name>)> {
    let (mut groups, mut positions) = (Vec::<(&T, Vec<Name>)>::new(), HashMap::default());
    for (class, outcome) in classes.iter().zip(outcomes).filter(|(_, outcome)| **outcome != outcomes[0]) {
        let position = *positions.entry(outcome).or_insert(groups.len());
        if position == groups.len() {
            groups.push((outcome, Vec::new()));
        }
        groups[position].1.extend(class.iter().map(|id| value_of(side, *id)));
    }
    groups
}

fn value_of(side: &Side, id: Id) -> Name {
    name::split(side.name(id)).1.into()
}

/// Each case says whether its outcome covers the usual one, and so need not be taken out of that.
fn with_exceptions(
    among: fn(Vec<Name>) -> RowFilter,
    usual: RowFilter,
    cases: Vec<(Vec<Name>, RowFilter, bool)>,
) -> RowFilter {
    let excepted =
        cases.iter().filter(|(.., is_covering)| !is_covering).flat_map(|(ids, ..)| ids.iter().cloned());
    let rest = !RowFilter::listed(among, excepted.collect()) & usual;
    let cases = cases.into_iter().filter(|(_, outcome, _)| *outcome != Never);
    RowFilter::any(cases.map(|(ids, outcome, _)| RowFilter::listed(among, ids) & outcome).chain([rest]))
}

fn require_small(filter: RowFilter) -> Result<RowFilter, Error> {
    let size = filter.size();
    require_within(size.values, limits::FILTER_VALUES, "values")?;
    require_within(size.tests, limits::FILTER_TESTS, "tests")?;
    require_within(size.depth, limits::FILTER_DEPTH, "levels").map(|()| filter)
}

fn require_within(count: usize, most: usize, what: &str) -> Result<(), Error> {
    if count > most {
        return Err(Error::refused(format!(
            "the filter would take more than {most} {what}; keep each row's parent either in its table or in gacl, and best in its table"
        )));
    }
    Ok(())
}
