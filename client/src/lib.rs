//! The client of gacl, an authorization server.
//!
//! A [`Replica`] holds a synced copy of a realm, and checks in your own process:
//!
//! ```no_run
//! # async fn example() -> Result<(), gacl_client::Error> {
//! let replica = gacl_client::Replica::connect("http://127.0.0.1:7420").await?;
//! if replica.check(("Humans:Han", "Rooms:Cockpit"))?.allowed {
//!     println!("welcome aboard");
//! }
//! # Ok(()) }
//! ```
//!
//! A [`Client`] asks the server instead, an [`Admin`] changes the policy, and a [`GuardLayer`]
//! puts a replica in front of axum routes and tonic methods.

mod admin;
mod backup;
mod client;
mod config;
mod connection;
mod error;
mod guard;
mod realms;
mod replica;
mod transport;

pub use admin::Admin;
pub use client::Client;
pub use config::Config;
pub use error::Error;
/// The policy's types. The common ones are also at the root of this crate.
pub use gacl_engine as engine;
pub use gacl_engine::{
    Check, Decision, Entity, Facts, Grant, Kind, Lookup, Mutation, Name, Policy, Rule, WriteOptions,
};
pub use guard::{Access, Guard, GuardLayer};
pub use replica::{Replica, Update, Updates};

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
