//! What a condition is given, and how it can fail.

use crate::{Attributes, Timestamp};

pub(super) const ENTITY_FIELDS: [&str; 4] = ["attributes", "name", "section", "value"];

/// What a condition can read.
pub(crate) struct Inputs<'a> {
    pub(crate) subject: Operand<'a>,
    pub(crate) action: Operand<'a>,
    pub(crate) resource: Operand<'a>,
    pub(crate) context: Option<&'a Attributes>,
    pub(crate) now: Timestamp,
}

#[derive(Clone, Copy)]
pub(crate) enum Operand<'a> {
    Absent,
    /// Any undeclared name.
    StandIn,
    /// The first attributes lie over the second.
    Named {
        name: &'a str,
        attributes: [Option<&'a Attributes>; 2],
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Error(String),
    /// The result depends on which name a stand-in is.
    StandIn,
}

pub(super) fn fail<T>(message: impl Into<String>) -> Result<T, Failure> {
    Err(Failure::Error(message.into()))
}
