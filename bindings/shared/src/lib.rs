//! `gacl-client` for another language: it brings its own runtime, survives a fork, and lets no panic out.
//! A check has a call of its own. All else crosses the border as JSON, so each language's native part stays small.

mod failure;
mod options;
mod process;
mod reader;
mod requests;
mod writer;

pub use failure::Failure;
pub use gacl_client::Decision;
pub use process::{Job, spawn};
pub use reader::Reader;
pub use writer::Writer;

/// The version of gacl.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");
