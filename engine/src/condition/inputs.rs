//! What a condition is given, and how it can fail.

use crate::{Attributes, Timestamp};

pub(super) const ENTITY_FIELDS: [&str; 5] = ["attributes", "groups", "name", "section", "value"];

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
    Unknown,
    Named(Named<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct Named<'a> {
    pub(crate) name: &'a str,
    /// The first lie over the second.
    pub(crate) attributes: [Option<&'a Attributes>; 2],
    /// Sorted. Only a condition that reads them is given them.
    pub(crate) groups: Option<&'a [&'a str]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Error(String),
    /// The result depends on which name an [`Operand::Unknown`] is.
    UnknownName,
}

pub(super) fn fail<T>(message: impl Into<String>) -> Result<T, Failure> {
    Err(Failure::Error(message.into()))
}
