//! Errors, by the names that both languages give them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use gacl_client::Error;
use gacl_client::engine::{self, ErrorKind};
use serde::Serialize;

/// Why a call failed.
#[derive(Clone, Debug, Serialize)]
pub struct Failure {
    /// The name of the exception, without `Error`.
    pub kind: &'static str,
    /// The cause.
    pub message: String,
    /// Of a write whose outcome is unknown.
    pub request_id: String,
}

impl Failure {
    pub(crate) fn new(kind: &'static str, message: impl ToString) -> Self {
        Self { kind, message: message.to_string(), request_id: String::new() }
    }

    pub(crate) fn closed() -> Self {
        Self::new("Closed", "this has been closed")
    }

    /// For a string that the language allows and Unicode does not.
    pub fn malformed_text() -> Self {
        Self::new("MalformedText", "a string has half of a surrogate pair")
    }

    pub(crate) fn bug() -> Self {
        Self::new("Internal", "gacl failed; this is a bug")
    }

    /// Whether to wait for the request `ready`, and call again.
    pub fn is_connecting(&self) -> bool {
        self.kind == "Connecting"
    }
}

impl From<serde_json::Error> for Failure {
    /// The JSON is the package's own, so a place in it would mean nothing to the caller.
    fn from(error: serde_json::Error) -> Self {
        let message = error.to_string();
        if error.is_syntax() && (message.contains("surrogate") || message.contains("hex escape")) {
            return Self::malformed_text();
        }
        Self::new("Type", message.split(" at line ").next().unwrap_or_default())
    }
}

impl From<engine::Error> for Failure {
    fn from(error: engine::Error) -> Self {
        Error::Rejected(error).into()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = match &error {
            Error::Rejected(error) => match error.kind() {
                ErrorKind::InvalidArgument => "InvalidArgument",
                ErrorKind::NotFound => "NotFound",
                ErrorKind::AlreadyExists => "AlreadyExists",
                ErrorKind::PermissionDenied => "PermissionDenied",
                _ => "FailedPrecondition",
            },
            Error::OutcomeUnknown { request_id, .. } => {
                return Self { request_id: request_id.clone(), ..Self::new("OutcomeUnknown", &error) };
            }
            Error::RealmNotFound(_) => "RealmNotFound",
            Error::WrongRevision(_) => "WrongRevision",
            Error::RevisionNotReached(_) => "RevisionNotReached",
            Error::Unauthenticated(_) => "Unauthenticated",
            Error::Unavailable(_) => "Unavailable",
            Error::Stale { .. } => "Stale",
            Error::TooOld(_) => "TooOld",
            Error::Config(_) => "Config",
            _ => "Internal",
        };
        Self::new(kind, error)
    }
}

#[inline]
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Failure::bug()))
}
