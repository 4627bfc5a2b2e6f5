//! The limits on a filter's size.

use crate::{Error, RowFilter, limits};

pub(super) fn require_small(filter: RowFilter) -> Result<RowFilter, Error> {
    let size = filter.size();
    require_within(size.values, limits::FILTER_VALUES, "values")?;
    require_within(size.tests, limits::FILTER_TESTS, "tests")?;
    require_within(size.depth, limits::FILTER_DEPTH, "levels")?;
    Ok(filter)
}

pub(super) fn require_within(count: usize, most: usize, what: &str) -> Result<(), Error> {
    if count > most {
        return Err(Error::refused(format!(
            "the filter would take more than {most} {what}; keep each row's parent either in its table or in gacl, and best in its table"
        )));
    }
    Ok(())
}
