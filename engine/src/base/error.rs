//! Why the engine refused something, and where.

use std::fmt;

use serde::Serialize;

/// A refusal: its kind, and one or more faults.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    faults: Vec<Fault>,
}

/// The class of an [`Error`]. Each has the gRPC code of the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Malformed or past a limit, whatever the policy holds.
    InvalidArgument,
    /// The record to read or change does not exist.
    NotFound,
    /// The record to create exists.
    AlreadyExists,
    /// Does not fit the policy as it is: an undeclared name, a cycle, a record still referred to.
    FailedPrecondition,
    /// The subject that a write acts as may not do this.
    PermissionDenied,
}

/// One thing that is wrong.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The path of the field, such as `mutations[2].put_rule.rule.subjects[0]`. May be empty.
    pub field: String,
    /// The cause.
    pub message: String,
    /// Line and column, from 1, where the input was a file.
    pub position: Option<(u32, u32)>,
}

impl Error {
    /// An error with one fault.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, faults: vec![Fault { message: message.into(), ..Fault::default() }] }
    }

    /// An error with several faults.
    #[doc(hidden)]
    pub fn from_faults(kind: ErrorKind, faults: Vec<Fault>) -> Self {
        Self { kind, faults }
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// What is wrong.
    pub fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Puts `field` in front of each fault's path.
    #[must_use]
    #[cold]
    #[doc(hidden)]
    pub fn within(mut self, field: impl fmt::Display) -> Self {
        for fault in &mut self.faults {
            let dot = if fault.field.is_empty() || fault.field.starts_with('[') { "" } else { "." };
            fault.field = format!("{field}{dot}{}", fault.field);
        }
        self
    }

    /// Replaces each fault's path.
    pub(crate) fn at(mut self, field: &str) -> Self {
        for fault in &mut self.faults {
            field.clone_into(&mut fault.field);
        }
        self
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidArgument, message)
    }

    pub(crate) fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::FailedPrecondition, message)
    }

    pub(crate) fn too_large(what: &str, size: usize, limit: usize, unit: &str) -> Self {
        Self::invalid(format!("{what} may have at most {limit} {unit}, and this has {size}"))
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.position {
            Some((line, column)) => write!(f, "{line}:{column}: ")?,
            None if !self.field.is_empty() => write!(f, "{}: ", self.field)?,
            None => {}
        }
        f.write_str(&self.message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.faults.iter().map(Fault::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Error {}

pub(crate) trait Within {
    fn within(self, field: impl fmt::Display) -> Self;
}

impl<T> Within for Result<T, Error> {
    #[inline]
    fn within(self, field: impl fmt::Display) -> Self {
        self.map_err(|error| error.within(field))
    }
}

/// Gathers errors so that several are reported at once.
#[derive(Default)]
pub(crate) struct Faults(Option<Error>);

impl Faults {
    const MOST: usize = 20;

    pub(crate) fn keep<T>(&mut self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|error| self.push(error)).ok()
    }

    pub(crate) fn push(&mut self, error: Error) {
        let all = self.0.get_or_insert(Error { kind: error.kind, faults: Vec::new() });
        all.faults.extend(error.faults);
        all.faults.truncate(Self::MOST);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn is_full(&self) -> bool {
        self.0.as_ref().is_some_and(|error| error.faults.len() >= Self::MOST)
    }

    pub(crate) fn finish(self) -> Result<(), Error> {
        self.0.map_or(Ok(()), Err)
    }
}
