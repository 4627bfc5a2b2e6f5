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
mod setters;

mod attributes;
mod check;
mod collections;
mod condition;
mod draft;
mod error;
mod file;
mod history;
mod index;
pub mod limits;
mod name;
mod policy;
mod query;
mod record;
mod settings;
mod strategy;
mod words;
mod write;

pub use attributes::Attributes;
pub use check::{Check, Decision, Facts};
pub use draft::Draft;
pub use error::{Error, ErrorKind, Fault};
pub use file::{PolicyFile, PolicyTest, decode_text};
pub use history::{Realm, Revision};
pub use jiff::Timestamp;
pub use name::{Name, printable};
pub use policy::Policy;
pub use query::{
    AccessChange, Candidate, Conflict, Conflicts, Diff, Effort, EntityQuery, Explanation, Lookup, LookupPage,
    NameSet, Outcome, Page, RecordChange, Remedy, RuleQuery, SectionQuery,
};
pub use record::{Change, Effect, Entity, Key, Kind, Record, Rule, Section};
pub use settings::{GrantRestriction, Settings, SettingsUpdate, Strategy};
pub use write::{
    Cascade, Delete, Document, EditRule, Grant, Membership, Move, Mutation, PutEntity, PutMode, PutRule,
    PutSection, Rename, WriteOptions, WriteResult, Written,
};
