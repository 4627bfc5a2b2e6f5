//! Why a call failed. Treat every error from a check as a deny.

use std::time::Duration;

use gacl_proto::Reason;
use tonic::{Code, Status};

/// Why a call failed. Treat every error from a check as a deny.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request is malformed, does not fit the policy, or is not permitted. Nothing changed.
    #[error(transparent)]
    Rejected(#[from] gacl_engine::Error),
    /// The realm does not exist, or no longer does.
    #[error("{0}")]
    RealmNotFound(String),
    /// The realm is not at the revision that the write expected. Read again, and retry.
    #[error("{0}")]
    WrongRevision(String),
    /// The realm has not reached the revision that the call waited for.
    #[error("{0}")]
    RevisionNotReached(String),
    /// The token is missing or unknown.
    #[error("{0}")]
    Unauthenticated(String),
    /// No server could serve the call. Nothing changed.
    #[error("{0}")]
    Unavailable(String),
    /// The write may or may not have been made.
    #[error("the write may or may not have been made ({cause}); {}", how_to_be_sure(request_id))]
    #[non_exhaustive]
    OutcomeUnknown {
        /// Repeating the write with this id is safe. It is empty for a change to the list of realms.
        request_id: String,
        /// What went wrong.
        cause: String,
    },
    /// The replica has been cut off for longer than its `max_staleness`.
    #[error("the replica was last known to be current {staleness:.1?} ago, which is past its bound: {cause}")]
    #[non_exhaustive]
    Stale {
        /// How long ago it was last known to be current.
        staleness: Duration,
        /// Why it is cut off.
        cause: String,
    },
    /// The realm uses features that this version of the client would misread.
    #[error("{0}")]
    TooOld(String),
    /// An address, a token, a certificate or a file cannot be used.
    #[error("{0}")]
    Config(String),
    /// The server failed, or broke the protocol.
    #[error("{0}")]
    Server(String),
}

impl Error {
    pub(crate) fn from_status(status: &Status, endpoint: &str) -> Self {
        let message = status.message().to_owned();
        match status.code() {
            _ if is_transient(status) => Self::Unavailable(format!("{endpoint}: {}", root_cause(status))),
            Code::NotFound if Reason::RealmNotFound.is_in(status) => Self::RealmNotFound(message),
            Code::FailedPrecondition if Reason::RevisionNotReached.is_in(status) => {
                Self::RevisionNotReached(message)
            }
            Code::Unauthenticated => Self::Unauthenticated(message),
            Code::Aborted => Self::WrongRevision(message),
            Code::OutOfRange => {
                gacl_engine::Error::new(gacl_engine::ErrorKind::InvalidArgument, message).into()
            }
            code => gacl_proto::from_status(status)
                .map_or_else(|| Self::Server(format!("{endpoint}: {code:?}: {message}")), Self::Rejected),
        }
    }

    pub(crate) fn unreachable(error: &tonic::transport::Error, endpoint: &str) -> Self {
        Self::Unavailable(format!("{endpoint}: {}", causes(error).last().unwrap_or(error)))
    }

    pub(crate) fn bad_reply(error: impl std::fmt::Display) -> Self {
        Self::Server(format!("the server's reply is malformed: {error}"))
    }

    pub(crate) fn require_digest(own: u64, stated: Option<u64>) -> Result<(), Self> {
        if stated.is_some_and(|stated| stated != own) {
            return Err(Self::Server("the policy here does not match the server's digest".to_owned()));
        }
        Ok(())
    }

    pub(crate) fn require_feature_level(level: u32) -> Result<(), Self> {
        const KNOWN: u32 = gacl_proto::FEATURE_LEVEL;
        if level > KNOWN {
            return Err(Self::TooOld(format!(
                "the policy needs feature level {level}, and this client has {KNOWN}; upgrade it"
            )));
        }
        Ok(())
    }
}

fn how_to_be_sure(request_id: &str) -> String {
    if request_id.is_empty() {
        "look at the realms before you repeat it".to_owned()
    } else {
        format!("repeat it with the request id {request_id} to be sure")
    }
}

/// Whether another try, or another server, could do better. A status with a source came from the transport.
pub(crate) fn is_transient(status: &Status) -> bool {
    use std::error::Error;
    let codes =
        [Code::Unavailable, Code::Unknown, Code::Cancelled, Code::DeadlineExceeded, Code::ResourceExhausted];
    status.source().is_some() || codes.contains(&status.code())
}

/// Whether a write that failed so can have been made all the same.
pub(crate) fn may_have_landed(status: &Status) -> bool {
    match causes(status).nth(1) {
        None if status.code() == Code::Unavailable => !Reason::NothingWritten.is_in(status),
        None => {
            matches!(status.code(), Code::Unknown | Code::Cancelled | Code::DeadlineExceeded | Code::Internal)
        }
        Some(_) => !causes(status).any(|cause| cause.is::<tonic::ConnectError>()),
    }
}

fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

fn root_cause(status: &Status) -> String {
    causes(status).skip(1).last().map_or_else(|| status.message().to_owned(), ToString::to_string)
}
