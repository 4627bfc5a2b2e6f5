//! The engine, through its public API.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support"]
mod support {
    pub mod conformance;
    pub mod naive;
    pub mod random_edits;
}

mod agents;
mod agreement;
mod conditions;
mod delegation;
mod delegation_bounds;
mod escalation;
mod files;
mod inputs;
mod level_2;
mod lists;
mod properties;
mod removals;
mod shapes;
mod writes;

use gacl_engine::{Error, Mutation, Policy, WriteOptions};

const SHIP: &str = include_str!("../../../examples/ship.yaml");

fn policy(text: &str) -> Policy {
    text.parse().unwrap_or_else(|error| panic!("{error}"))
}

fn try_write(policy: &Policy, mutation: impl Into<Mutation>) -> Result<Policy, Error> {
    Ok(policy.write([mutation.into()], &WriteOptions::default())?.policy().clone())
}

fn write(policy: &Policy, mutation: impl Into<Mutation>) -> Policy {
    try_write(policy, mutation).unwrap_or_else(|error| panic!("{error}"))
}

fn allows<'a>(policy: &Policy, check: impl Into<gacl_engine::Check<'a>>) -> bool {
    policy.check(check).unwrap().allowed
}

#[track_caller]
fn assert_says(error: &impl std::fmt::Display, expected: &str) {
    assert!(error.to_string().contains(expected), "expected {expected:?} in: {error}");
}
