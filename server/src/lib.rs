//! The gacl server, as a library. The `gacl` binary is a thin layer over it, and is the stable way to run it.
//!
//! The folders follow a request:
//!
//! ```text
//! connection ──> grpc, http ──> admission ──┬──> read ──────────────────────────> realm
//! sockets, TLS   decode, encode  token,     │    checks, lists, history           what is published
//!                                quota      │                                       ▲
//!                                           └──> write ──> committer ──> store      │
//!                                                evaluate  batch, then ─────────────┘
//!                                                          publish       sled, PostgreSQL
//! ```
//!
//! Checks and reads are answered from memory. A follower has no committer and no store: `follower` publishes
//! what its replicas receive. `app` is what all front ends share, `server` starts and stops the whole, and
//! `base` has the error type and other small tools.
//!
//! ```no_run
//! use gacl_server::{Config, Server, Source};
//!
//! # async fn example() -> Result<(), gacl_server::StartError> {
//! let server = Server::start(Config::new(Source::Folder("gacl-data".into()))).await?;
//! println!("serving on {}", server.url());
//! server.shutdown().await;
//! # Ok(()) }
//! ```

mod admission;
mod app;
mod base;
mod committer;
mod config;
mod connection;
mod follower;
mod grpc;
mod http;
mod read;
mod realm;
mod server;
mod store;
mod verify;
mod write;

pub use admission::{Scope, TokenEntry};
pub use config::{Config, DecisionLog, Source, Tls};
pub use server::{Server, StartError};
pub use verify::{SoundRealm, Verification};
