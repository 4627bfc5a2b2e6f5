//! The gacl server, as a library. The `gacl` binary is a thin layer over it, and is the stable way to run it.
//!
//! A write travels one way: the engine validates it and yields changes, the store commits them,
//! the realm publishes the new policy, and Watch streams the same changes. Checks and reads are
//! answered from memory.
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
mod config;
mod follow;
mod grpc;
mod history;
mod http;
mod listener;
mod manage;
mod metrics;
mod pool;
mod realm;
mod server;
mod store;
mod tls;
mod watch;
mod write;
mod writer;

pub use auth::{Scope, TokenEntry};
pub use config::{Config, DecisionLog, Source, Tls};
pub use server::{Server, StartError};

/// A panic elsewhere must not take the server's shared state down with it.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
