//! Everything that reads a policy other than a single check.
//!
//! | To answer | Module | It works by |
//! |---|---|---|
//! | Why? | `explain` | one check, with every rule that came close |
//! | Who may, on what, which actions? | `lookup` | a check of each of the `candidates` |
//! | Which rows? | `rows` | a check for each pair of classes, with the conditions left open |
//! | What does a write change? | `diff`, `conflicts` | an `impact` analysis |
//! | What is stored? | `list` | the index alone |
//!
//! None of them decides anything by itself: each answer comes from `evaluation`.

mod candidates;
pub(crate) mod conflicts;
pub(crate) mod diff;
mod effort;
pub(crate) mod explain;
mod impact;
pub(crate) mod list;
pub(crate) mod lookup;
mod name_set;
mod page;
pub(crate) mod rows;

pub use conflicts::{Conflict, Conflicts, Remedy};
pub use diff::{AccessChange, Diff, RecordChange};
pub use effort::Effort;
pub use explain::{Candidate, Explanation, Outcome};
pub(crate) use impact::Step;
pub use list::{EntityQuery, RuleQuery, SectionQuery};
pub use lookup::{Lookup, LookupPage};
pub use name_set::NameSet;
pub use page::{Page, revision_of_page_token};
