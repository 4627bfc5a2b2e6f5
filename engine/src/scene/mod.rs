//! The working state of a check: its names, their places, and the rules that match there.
//!
//! The common path is forced inline, and the rare ones are kept out of line to keep it short.

mod matches;
mod places;
mod question;
mod standing;
mod state;

pub(crate) use matches::Match;
pub(crate) use places::Places;
pub(crate) use question::{Form, Party, Question};
pub(crate) use state::Scene;
