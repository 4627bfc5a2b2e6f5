//! The bounds on input. Past one, a request is refused and nothing changes.

/// Bytes in a name, a rule id or the key of an attribute.
pub const NAME_BYTES: usize = 512;
/// Levels of parents above a name, or of roles above an action.
pub const GROUP_DEPTH: usize = 128;
/// Names above one group, role or other parent, by all paths together.
pub const GROUP_ANCESTORS: usize = 10_000;
/// Groups passed with a check, on each side.
pub const PASSED_GROUPS: usize = 1000;
/// Bytes in a label, a note, a value, one entity's attributes or a check's context.
pub const TEXT_BYTES: usize = 64 * 1024;
/// Levels of lists and maps in attributes or a context.
pub const ATTRIBUTE_DEPTH: usize = 20;
/// Bytes in one record, so that any record fits a Watch message.
pub const RECORD_BYTES: usize = 1000 * 1024;
/// Bytes in a condition.
pub const CONDITION_BYTES: usize = 4 * 1024;
/// Levels in a condition's syntax tree.
pub const CONDITION_DEPTH: usize = 32;
/// Evaluation steps that the conditions of one check may take together.
pub const CONDITION_STEPS: u64 = 250_000;
/// Evaluation steps that the conditions of one batch, or of one page of a lookup, may take together.
pub const BATCH_CONDITION_STEPS: u64 = 20_000_000;
/// Checks in one batch, and names in one filtered list.
pub const BATCH_CHECKS: usize = 10_000;
/// Items on one page.
pub const PAGE_ITEMS: usize = 10_000;
/// Records changed by one write.
pub const WRITE_CHANGES: usize = 5_000_000;
/// Ids and other values in a row filter.
pub const FILTER_VALUES: usize = 500_000;
/// Lists and comparisons in a row filter.
pub const FILTER_TESTS: usize = 10_000;
/// Levels of and, or and not in a row filter.
pub const FILTER_DEPTH: usize = 30;
