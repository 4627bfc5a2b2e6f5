//! Everything that reads a policy other than a check.

mod conflicts;
mod diff;
mod effort;
mod explain;
mod list;
mod lookup;
mod name_set;
mod page;
mod reach;
mod regions;
mod survey;

pub use conflicts::{Conflict, Conflicts, Remedy};
pub use diff::{AccessChange, Diff, RecordChange};
pub use effort::Effort;
pub use explain::{Candidate, Explanation, Outcome};
pub use list::{EntityQuery, RuleQuery, SectionQuery};
pub use lookup::{Lookup, LookupPage};
pub use name_set::NameSet;
pub use page::{Page, revision_of_page_token};
pub(crate) use regions::Step;
