//! What every other module builds on.

#[macro_use]
mod setters;

pub(crate) mod error;
pub mod limits;
pub(crate) mod text;
pub(crate) mod time;
