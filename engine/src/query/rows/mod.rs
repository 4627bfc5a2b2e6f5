//! The rows of a table that a subject may act on, as a [`RowFilter`].
//!
//! A row is checked as its id, with its parent passed as a group and its other columns as attributes. `classes`
//! sorts the ids and the parents into classes. For one of each pair of classes, `decide` gives a filter of the
//! other columns, and `combine` joins those into one.
//!
//! The filter selects exactly the rows that a check allows. Where that cannot be said, or would be too large,
//! the result is an error and never an approximation.

mod combine;
mod conditions;
mod decide;
mod size;

use std::cell::LazyCell;

use foldhash::HashMap;

use self::combine::{combine, value_of};
use self::decide::Decider;
use self::size::{require_small, require_within};
use crate::RowFilter::{self, IdIn, Never, ParentIn};
use crate::base::error::Within;
use crate::classes::{RowClasses, RowClassifier};
use crate::evaluation::agents::{self, AgentRequest};
use crate::evaluation::{EvaluationContext, Request, RequestEntity};
use crate::index::Id;
use crate::{Check, EntityKind, Error, Policy, Strategy, Table, Timestamp, limits};

pub(crate) fn row_filter(policy: &Policy, check: &Check<'_>, table: &Table) -> Result<RowFilter, Error> {
    table.validate().within("table")?;
    let has_resource_facts =
        check.facts.is_some_and(|it| !(it.resource_groups.is_empty() && it.resource_attributes.is_empty()));
    if check.resource.is_some() || has_resource_facts {
        return Err(Error::invalid(
            "the resource, its groups and its attributes come from each row, so leave them out",
        ));
    }
    let any_row = format!("{}:row", table.section);
    let request =
        Request::resolve(policy, check)?.with(EntityKind::Resource, RequestEntity::named(&any_row, None));
    request.set_now(Some(Timestamp::now()));
    if !agents::is_agent(policy, &request.subject) {
        return filter_for(policy, &request, table);
    }
    let Ok(request) = AgentRequest::new(policy, &request, &mut EvaluationContext::default()) else {
        return Ok(Never);
    };
    let of_principal = filter_for(policy, &request.as_principal, table)?;
    if of_principal == Never
        || (request.agent.resources.is_none() && !agents::may_be_denied(policy, &request.as_agent.subject))
    {
        return Ok(of_principal);
    }
    let (within_limits, ..) = filter_by_classes(policy, &request.as_agent, table)?;
    // Each part is within the limits by itself.
    Ok(within_limits & of_principal)
}

/// For a subject that is no agent.
fn filter_for(policy: &Policy, request: &Request<'_>, table: &Table) -> Result<RowFilter, Error> {
    if !request.action.is_possible_on(policy, request.resource.name) {
        EvaluationContext::default().reset(policy, request)?;
        return Ok(Never);
    }
    let (filter, RowClasses { ids, parents }, filters) = filter_by_classes(policy, request, table)?;
    if filter == Never {
        return Ok(filter);
    }
    let id_positions = LazyCell::new(|| positions(&ids));
    let parent_positions = LazyCell::new(|| positions(&parents));
    let may_be_selected = |id, parent| {
        let id_class = (*id_positions).get(&id).copied().unwrap_or(0);
        let parent_class = (*parent_positions).get(&parent).copied().unwrap_or(0);
        filters[id_class][parent_class] != Never
    };
    // SQL has these as one list, so they are not counted among the tests.
    Ok(filter & !malformed_rows(policy, table, may_be_selected)?)
}

/// The filter, the classes that it was made from, and the filter of each pair of those.
fn filter_by_classes(
    policy: &Policy,
    request: &Request<'_>,
    table: &Table,
) -> Result<(RowFilter, RowClasses, Vec<Vec<RowFilter>>), Error> {
    let mut context = EvaluationContext::default();
    context.reset(policy, request)?;
    let classifier = RowClassifier::new(policy, table, request, &mut context);
    let mut decider = Decider::new(policy, table, request, context);
    let RowClasses { ids, parents } =
        classifier.classify(|id, conditions| decider.conditions.attribute_class(id, conditions));
    decider.spend(ids.len().saturating_mul(parents.len()))?;
    let mut filters = Vec::new();
    for id_class in &ids {
        let mut by_parent = Vec::with_capacity(parents.len());
        for parent_class in &parents {
            by_parent.push(decider.decide(id_class.first().copied(), parent_class.first().copied())?);
        }
        filters.push(by_parent);
    }
    let filter = require_small(combine(&policy.sides[EntityKind::Resource], &ids, &parents, &filters)?)?;
    Ok((filter, RowClasses { ids, parents }, filters))
}

/// The position of each id's class.
fn positions(classes: &[Vec<Id>]) -> HashMap<Id, usize> {
    let numbered = classes.iter().enumerate();
    numbered.flat_map(|(position, class)| class.iter().map(move |id| (*id, position))).collect()
}

/// The rows whose check is an error: their parent is the row or lies below it, or under `phpgacl` is no group.
/// It leaves out the pairs of an id and a parent that `may_be_selected` rules out anyway.
fn malformed_rows(
    policy: &Policy,
    table: &Table,
    may_be_selected: impl Fn(Id, Id) -> bool,
) -> Result<RowFilter, Error> {
    let Some((section, _)) = &table.parent else { return Ok(Never) };
    let side = &policy.sides[EntityKind::Resource];
    let mut malformed = Vec::new();
    if policy.settings.strategy == Strategy::Phpgacl {
        let objects = side.in_section(section).filter(|id| !side.is_group(*id));
        malformed.push(RowFilter::listed(ParentIn, objects.map(|id| value_of(side, id)).collect()));
    }
    let rows: Vec<Id> = if *section == table.section {
        side.in_section(section).collect()
    } else {
        side.hubs_in_section(&table.section).collect()
    };
    let mut values = 0;
    for row in rows {
        let below =
            side.under([row]).filter(|id| side.is_in_section(*id, section) && may_be_selected(row, *id));
        let below: Vec<_> = below.map(|id| value_of(side, id)).collect();
        if !below.is_empty() {
            values += below.len();
            require_within(values, limits::FILTER_VALUES, "values")?;
            malformed.push(IdIn(vec![value_of(side, row)]) & RowFilter::listed(ParentIn, below));
        }
    }
    Ok(RowFilter::any(malformed))
}
