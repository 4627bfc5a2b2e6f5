//! The server's errors as gRPC statuses.

use tonic::{Code, Status};

use crate::base::{Error, ErrorKind};

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        if let Some(rejection) = error.rejection() {
            return gacl_proto::to_status(rejection.clone());
        }
        let code = match error.kind() {
            ErrorKind::InvalidArgument => Code::InvalidArgument,
            ErrorKind::NotFound => Code::NotFound,
            ErrorKind::AlreadyExists => Code::AlreadyExists,
            ErrorKind::FailedPrecondition => Code::FailedPrecondition,
            ErrorKind::PermissionDenied => Code::PermissionDenied,
            ErrorKind::Unauthenticated => Code::Unauthenticated,
            ErrorKind::Aborted => Code::Aborted,
            ErrorKind::ResourceExhausted => Code::ResourceExhausted,
            ErrorKind::Unavailable => Code::Unavailable,
            ErrorKind::OutcomeUnknown => Code::Unknown,
            ErrorKind::Cancelled => Code::Cancelled,
            ErrorKind::DataLoss => Code::DataLoss,
            ErrorKind::Internal => Code::Internal,
        };
        match error.reason() {
            Some(reason) => reason.status(code, error.message()),
            None => Self::new(code, error.message()),
        }
    }
}
