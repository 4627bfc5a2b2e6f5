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
const REALM_NOT_FOUND: &str = "REALM_NOT_FOUND";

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
    let message = error.faults().first().map(|fault| clip(&fault.to_string())).unwrap_or_default();
    Status::with_error_details(code, message, ErrorDetails::with_bad_request(violations.collect::<Vec<_>>()))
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
        (fault.field, fault.message) = (violation.field, violation.description);
        fault
    });
    Some(if faults.len() == 0 {
        Error::new(kind, status.message())
    } else {
        Error::from_faults(kind, faults.collect())
    })
}

/// The status for a realm that does not exist.
pub fn realm_not_found(realm: &str) -> Status {
    let details = ErrorDetails::with_error_info(REALM_NOT_FOUND, "gacl", []);
    Status::with_error_details(Code::NotFound, format!("there is no realm {:?}", clip(realm)), details)
}

/// Whether a status came from [`realm_not_found`].
pub fn is_realm_not_found(status: &Status) -> bool {
    status.get_details_error_info().is_some_and(|info| info.reason == REALM_NOT_FOUND)
}
