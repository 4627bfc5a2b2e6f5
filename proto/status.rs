//! The engine's errors as gRPC statuses, and back.

use gacl_engine::{Error, ErrorKind, Fault};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, FieldViolation, StatusExt};

const CODES: [(ErrorKind, Code); 5] = [
    (ErrorKind::InvalidArgument, Code::InvalidArgument),
    (ErrorKind::NotFound, Code::NotFound),
    (ErrorKind::AlreadyExists, Code::AlreadyExists),
    (ErrorKind::FailedPrecondition, Code::FailedPrecondition),
    (ErrorKind::PermissionDenied, Code::PermissionDenied),
];

/// A status whose message is the first fault, and whose `google.rpc.BadRequest` has as many as fit.
pub fn to_status(error: Error) -> Status {
    /// A status travels in headers, of which many clients take only 8 KiB.
    const MOST_BYTES: usize = 2500;
    let code = CODES.iter().find(|(kind, _)| *kind == error.kind()).map_or(Code::Internal, |(_, code)| *code);
    let mut bytes = 0;
    let violations =
        error.faults().iter().map(|fault| FieldViolation::new(&fault.field, clip(&fault.message)));
    let violations = violations.take_while(|violation| {
        bytes += violation.field.len() + violation.description.len();
        bytes < MOST_BYTES
    });
    Status::with_error_details(
        code,
        summary(&error),
        ErrorDetails::with_bad_request(violations.collect::<Vec<_>>()),
    )
}

/// An error's first fault, short enough for a header.
pub fn summary(error: &Error) -> String {
    error.faults().first().map(|fault| clip(&fault.to_string())).unwrap_or_default()
}

fn clip(text: &str) -> String {
    let kept: String = text.char_indices().take_while(|(offset, _)| *offset < 900).map(|(_, c)| c).collect();
    if kept.len() < text.len() { kept + "…" } else { kept }
}

/// The engine's error that a status stands for, if its code is one of the engine's.
pub fn from_status(status: &Status) -> Option<Error> {
    let (kind, _) = CODES.into_iter().find(|(_, code)| *code == status.code())?;
    let violations =
        status.get_details_bad_request().map(|details| details.field_violations).unwrap_or_default();
    let faults = violations.into_iter().map(|violation| {
        let mut fault = Fault::default();
        fault.field = violation.field;
        fault.message = violation.description;
        fault
    });
    Some(if faults.len() == 0 {
        Error::new(kind, status.message())
    } else {
        Error::from_faults(kind, faults.collect())
    })
}

/// What a status means beyond its code. It travels as a `google.rpc.ErrorInfo` of the domain `gacl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// The realm does not exist.
    RealmNotFound,
    /// The realm has not reached the revision that the call waited for.
    RevisionNotReached,
    /// This server takes no writes and has no history, and another may.
    Follower,
    /// The server itself refused a write. A proxy's UNAVAILABLE does not say as much.
    NothingWritten,
}

impl Reason {
    fn name(self) -> &'static str {
        match self {
            Self::RealmNotFound => "REALM_NOT_FOUND",
            Self::RevisionNotReached => "REVISION_NOT_REACHED",
            Self::Follower => "FOLLOWER",
            Self::NothingWritten => "NOTHING_WRITTEN",
        }
    }

    /// A status with this reason.
    pub fn status(self, code: Code, message: impl Into<String>) -> Status {
        Status::with_error_details(code, message, ErrorDetails::with_error_info(self.name(), "gacl", []))
    }

    /// Whether a status has this reason.
    pub fn is_in(self, status: &Status) -> bool {
        status.get_details_error_info().is_some_and(|info| info.reason == self.name())
    }
}

/// The status for a realm that does not exist.
pub fn realm_not_found(realm: &str) -> Status {
    Reason::RealmNotFound.status(Code::NotFound, format!("there is no realm {:?}", clip(realm)))
}
