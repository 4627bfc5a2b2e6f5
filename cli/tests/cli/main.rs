//! The `gacl` command, as a user runs it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../../../tests/support"]
mod support {
    pub mod certificates;
    pub mod conformance;
    pub mod http;
    pub mod nginx;
    pub mod postgres;
    pub mod process;
    pub mod running;
    pub mod waiting;
}

mod administer;
mod browser;
mod casbin;
mod check;
mod console;
mod crowds;
mod damage;
mod database;
mod failover;
mod level_2;
mod level_3;
mod libpq;
mod phpgacl;
mod proxies;
mod released;
mod renewal;
mod serve;
