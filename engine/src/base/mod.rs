//! What every other module builds on: the [`Error`](error::Error), the limits, and the handling of text and times.
//! Nothing here knows what a policy is.

#[macro_use]
mod setters;

pub(crate) mod error;
pub mod limits;
pub(crate) mod text;
pub(crate) mod time;
