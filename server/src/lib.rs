//! The gacl server, as a library. The `gacl` binary is a thin layer over it, and is the stable way to run it.
//!
//! A write travels one way: a front end (`grpc`, `http`) hands it to `intake`, where the engine turns it
//! into changes; the `committer` makes those durable in the `store` and publishes the `realm`; and
//! Watch streams the same changes. Checks and reads are answered from memory.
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

mod app;
mod auth;
mod backup;
mod committer;
mod config;
mod follow;
mod gate;
mod grpc;
mod history;
mod http;
mod intake;
mod listener;
mod listing;
mod manage;
mod metrics;
mod pool;
mod random;
mod realm;
mod seats;
mod server;
mod store;
mod tls;
mod verify;
mod watchers;

pub use auth::{Scope, TokenEntry};
pub use config::{Config, DecisionLog, Source, Tls};
pub use server::{Server, StartError};
pub use verify::{SoundRealm, Verification};

/// A panic elsewhere must not take the server's shared state down with it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
