//! Joining the filters of all pairs of classes into one: the usual filter, and lists of the exceptions.

use std::hash::Hash;

use super::size::require_within;
use crate::RowFilter::{self, Always, IdIn, Never, ParentIn};
use crate::classes::Partition;
use crate::index::{Id, Side};
use crate::model::name;
use crate::{Error, Name, limits};

/// Some ids or parents whose filter is not the usual one.
struct Exception {
    values: Vec<Name>,
    filter: RowFilter,
    /// Whether it selects all that the usual filter does, and so need not be taken out of that.
    covers_usual: bool,
}

/// `filters` has a row for each class of ids, and a column for each class of parents. The first class of each
/// kind stands for all other names, so its filters are the usual ones.
pub(super) fn combine(
    side: &Side,
    ids: &[Vec<Id>],
    parents: &[Vec<Id>],
    filters: &[Vec<RowFilter>],
) -> Result<RowFilter, Error> {
    let usual = &filters[0];
    let mut exceptions = Vec::new();
    let mut value_count = 0;
    for (by_parent, values) in unusual(side, ids, filters) {
        let filter = combine_parents(side, parents, by_parent);
        value_count += values.len() + filter.size().values;
        require_within(value_count, limits::FILTER_VALUES, "values")?;
        let covers_usual = by_parent.iter().zip(usual).all(|(own, usual)| covers(own, usual));
        exceptions.push(Exception { values, filter, covers_usual });
    }
    Ok(with_exceptions(IdIn, combine_parents(side, parents, usual), exceptions))
}

fn combine_parents(side: &Side, parents: &[Vec<Id>], filters: &[RowFilter]) -> RowFilter {
    let usual = &filters[0];
    let mut exceptions = Vec::new();
    for (filter, values) in unusual(side, parents, filters) {
        exceptions.push(Exception { values, filter: filter.clone(), covers_usual: covers(filter, usual) });
    }
    with_exceptions(ParentIn, usual.clone(), exceptions)
}

fn covers(wider: &RowFilter, narrower: &RowFilter) -> bool {
    *wider == Always || *narrower == Never || wider == narrower
}

/// Each result that is not the first class's, with the values of all the classes that have it.
fn unusual<'r, T: Eq + Hash>(
    side: &Side,
    classes: &[Vec<Id>],
    results: &'r [T],
) -> impl Iterator<Item = (&'r T, Vec<Name>)> {
    let mut by_result = Partition::new();
    for (class, result) in classes.iter().zip(results) {
        if *result != results[0] {
            let position = by_result.position_of(&result);
            for id in class {
                by_result.add_at(position, value_of(side, *id));
            }
        }
    }
    by_result.into_classes().map(|class| (class.key, class.members))
}

/// A name without its section, as a table holds it.
pub(super) fn value_of(side: &Side, id: Id) -> Name {
    name::split(side.name(id)).1.into()
}

/// `among` is `IdIn` or `ParentIn`.
fn with_exceptions(
    among: fn(Vec<Name>) -> RowFilter,
    usual: RowFilter,
    exceptions: Vec<Exception>,
) -> RowFilter {
    let mut excepted = Vec::new();
    let mut terms = Vec::new();
    for Exception { values, filter, covers_usual } in exceptions {
        if !covers_usual {
            excepted.extend_from_slice(&values);
        }
        if filter != Never {
            terms.push(RowFilter::listed(among, values) & filter);
        }
    }
    terms.push(!RowFilter::listed(among, excepted) & usual);
    RowFilter::any(terms)
}
