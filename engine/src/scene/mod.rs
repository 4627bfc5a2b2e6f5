//! The working state of a check: its names, their places, and the rules that match there.
//!
//! The common path is forced inline, and the rare ones are kept out of line to keep it short.

mod matches;
mod places;
mod question;
mod standing;

pub(crate) use matches::{Match, Scene};
pub(crate) use places::Places;
pub(crate) use question::{Form, Party, Question};
