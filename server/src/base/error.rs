//! Why the server refused or failed a request. It knows no protocol: `grpc` turns it into a status, and
//! `http` into a response.

use gacl_proto::Reason;

#[derive(Clone, Debug)]
pub(crate) struct Error {
    kind: ErrorKind,
    message: String,
    detail: Option<Box<Detail>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    /// The request is malformed, or past a limit.
    InvalidArgument,
    /// What it names does not exist.
    NotFound,
    /// What it would create exists.
    AlreadyExists,
    /// It does not fit the realm as it is.
    FailedPrecondition,
    /// The token, or the subject that is acted as, may not do this.
    PermissionDenied,
    /// The token is missing or unknown.
    Unauthenticated,
    /// The realm or the record has changed since the caller looked.
    Aborted,
    /// The caller's quota is spent.
    ResourceExhausted,
    /// Nothing was done. Another server, or a later try, may do better.
    Unavailable,
    /// A write may or may not have been made.
    OutcomeUnknown,
    /// The caller is gone.
    Cancelled,
    /// The store is damaged, or of a later format.
    DataLoss,
    /// A bug.
    Internal,
}

#[derive(Clone, Debug)]
enum Detail {
    Reason(Reason),
    /// The engine's own error, which may have several faults, each with its field.
    Rejected(gacl_engine::Error),
}

/// One constructor for each kind, named after it.
macro_rules! constructors {
    ($($name:ident: $kind:ident,)*) => {$(
        pub(crate) fn $name(message: impl Into<String>) -> Self {
            Self::new(ErrorKind::$kind, message)
        }
    )*};
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), detail: None }
    }

    constructors! {
        invalid_argument: InvalidArgument,
        not_found: NotFound,
        already_exists: AlreadyExists,
        failed_precondition: FailedPrecondition,
        permission_denied: PermissionDenied,
        unauthenticated: Unauthenticated,
        aborted: Aborted,
        resource_exhausted: ResourceExhausted,
        unavailable: Unavailable,
        outcome_unknown: OutcomeUnknown,
        cancelled: Cancelled,
        data_loss: DataLoss,
        internal: Internal,
    }

    pub(crate) fn realm_not_found(realm: &str) -> Self {
        Self::not_found(format!("there is no realm {realm:?}")).with_reason(Reason::RealmNotFound)
    }

    /// Tells a client more than the kind does.
    pub(crate) fn with_reason(self, reason: Reason) -> Self {
        Self { detail: Some(Box::new(Detail::Reason(reason))), ..self }
    }

    /// For the error of a write. If it is `Unavailable`, the client learns that this server said so, and
    /// not a proxy, so that the write was surely not made.
    pub(crate) fn of_write(self) -> Self {
        if self.kind == ErrorKind::Unavailable { self.with_reason(Reason::NothingWritten) } else { self }
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn reason(&self) -> Option<Reason> {
        match self.detail.as_deref() {
            Some(Detail::Reason(reason)) => Some(*reason),
            _ => None,
        }
    }

    pub(crate) fn rejection(&self) -> Option<&gacl_engine::Error> {
        match self.detail.as_deref() {
            Some(Detail::Rejected(error)) => Some(error),
            _ => None,
        }
    }
}

impl From<gacl_engine::Error> for Error {
    fn from(error: gacl_engine::Error) -> Self {
        use gacl_engine::ErrorKind as Engine;
        let kind = match error.kind() {
            Engine::InvalidArgument => ErrorKind::InvalidArgument,
            Engine::NotFound => ErrorKind::NotFound,
            Engine::AlreadyExists => ErrorKind::AlreadyExists,
            Engine::FailedPrecondition => ErrorKind::FailedPrecondition,
            Engine::PermissionDenied => ErrorKind::PermissionDenied,
            _ => ErrorKind::Internal,
        };
        Self { kind, message: gacl_proto::summary(&error), detail: Some(Box::new(Detail::Rejected(error))) }
    }
}
