//! The `gacl` command, as a user runs it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support"]
mod support {
    pub mod certificates;
    pub mod conformance;
    pub mod http;
    pub mod postgres;
    pub mod process;
    pub mod waiting;
}

mod administer;
mod browser;
mod casbin;
mod check;
mod console;
mod damage;
mod database;
mod level_2;
mod phpgacl;
mod released;
mod serve;
