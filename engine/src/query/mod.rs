//! Everything that reads a policy other than a check.

mod conflicts;
mod diff;
mod explain;
mod list;
mod lookup;
mod page;
mod regions;
mod remedies;
mod signature;
mod survey;
mod universe;

pub use conflicts::{Conflict, Conflicts};
pub use diff::{AccessChange, Diff, RecordChange};
pub use explain::{Candidate, Explanation, Outcome};
pub use list::{EntityQuery, RuleQuery, SectionQuery};
pub use lookup::{Lookup, LookupPage};
pub use page::Page;
pub use remedies::Remedy;
pub use survey::{Effort, NameSet};
