//! The server and the client together, over real sockets and sled on disk.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[allow(dead_code, reason = "shared with other test crates")]
#[path = "../support"]
mod support {
    pub mod certificates;
    pub mod company;
    pub mod conformance;
    pub mod http;
    pub mod naive;
    pub mod proxy;
    pub mod random_edits;
    pub mod waiting;
}

mod access;
mod answers;
mod authzen;
mod bad_update;
mod clocks;
mod console;
mod followers;
mod guard;
mod harness;
mod history;
mod limits;
mod paging;
mod replica;
mod storage;
mod stored_faults;
mod watch;
mod writes;
