//! The policy model and evaluator of gacl. The server, a replica and an offline file all decide
//! with this crate. It has no async code and does no I/O.
//!
//! A [`Policy`] is an immutable value that is cheap to clone. A write yields a new policy that
//! shares all unchanged memory with the old one.
//!
//! ```
//! use gacl_engine::{Entity, Policy, Rule, WriteOptions};
//!
//! let written = Policy::default().write(
//!     [
//!         Entity::subject_group("Crew").into(),
//!         Entity::subject("user:han").in_groups(["Crew"]).into(),
//!         Entity::action("fly").into(),
//!         Rule::allow("pilots", ["fly"], ["Crew"]).into(),
//!     ],
//!     &WriteOptions::default(),
//! )?;
//! assert!(written.policy().check(("user:han", "fly"))?.allowed);
//! assert!(!written.policy().check(("user:jabba", "fly"))?.allowed);
//! # Ok::<(), gacl_engine::Error>(())
//! ```

#[macro_use]
mod base;
mod api;
mod classes;
mod collections;
mod condition;
mod evaluation;
mod file;
mod index;
mod model;
mod policy;
mod query;
mod sql;
mod write;

pub use base::error::{Error, ErrorKind, Fault};
pub use base::limits;
pub use base::text::printable;
pub use base::time::parse_time;
pub use file::{PolicyFile, PolicyTest, decode_text};
pub use jiff::Timestamp;
pub use model::agent::Agent;
pub use model::attributes::Attributes;
pub use model::check::{Check, Decision, Facts};
pub use model::entity::Entity;
pub use model::history::{Realm, Revision};
pub(crate) use model::kind::EntityKind;
pub use model::kind::Kind;
pub use model::mutation::{
    Cascade, Delete, EditRule, Grant, Membership, Move, Mutation, PutEntity, PutMode, PutRule, PutSection,
    Rename,
};
pub use model::name::Name;
pub use model::record::{Change, Key, Record};
pub use model::row_filter::{Comparison, Operator, RowFilter};
pub use model::rule::{Effect, Rule};
pub use model::section::Section;
pub use model::settings::{GrantRestriction, Settings, SettingsUpdate, Strategy};
pub use model::table::{Column, Dialect, Table};
pub use policy::{Draft, Policy};
pub use query::{
    AccessChange, Candidate, Conflict, Conflicts, Diff, Effort, EntityQuery, Explanation, Lookup, LookupPage,
    NameSet, Outcome, Page, RecordChange, Remedy, RuleQuery, SectionQuery, revision_of_page_token,
};
pub use sql::Sql;
pub use write::{Document, WriteOptions, WriteResult, Written};
