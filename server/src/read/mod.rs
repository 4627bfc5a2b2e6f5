//! Reads: checks, listings and the history.
//!
//! Every read starts from a [`View`], which is one realm at one revision. `App::view` is the only way to get
//! one, so every front end meets the same permissions and the same bound on staleness. A read never waits for
//! a write, and whatever may take long runs in its caller's own pool, off the threads that serve checks.

mod check;
pub(crate) mod history;
mod listing;
mod view;

pub(crate) use check::{reply_bytes, require_sendable};
pub(crate) use view::View;
