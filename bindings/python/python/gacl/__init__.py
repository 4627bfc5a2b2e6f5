"""Authorization checks in your own process, from a synced replica of a gacl server."""

import pkgutil

from gacl._admin import Admin, AsyncAdmin
from gacl._errors import (
    AlreadyExistsError,
    ClosedError,
    ConfigError,
    FailedPreconditionError,
    GaclError,
    InternalError,
    InvalidArgumentError,
    NotFoundError,
    OutcomeUnknownError,
    PermissionDeniedError,
    RealmNotFoundError,
    RejectedError,
    RevisionNotReachedError,
    StaleError,
    TooOldError,
    UnauthenticatedError,
    UnavailableError,
    WrongRevisionError,
)
from gacl._native import Decision, version
from gacl._replica import Replica
from gacl._types import Check, Explanation, Facts, Found, Sql

# So that a client generated from the .proto files, which is `gacl.v1`, can be imported beside this.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = version()
__all__ = [
    "Admin",
    "AlreadyExistsError",
    "AsyncAdmin",
    "Check",
    "ClosedError",
    "ConfigError",
    "Decision",
    "Explanation",
    "Facts",
    "FailedPreconditionError",
    "Found",
    "GaclError",
    "InternalError",
    "InvalidArgumentError",
    "NotFoundError",
    "OutcomeUnknownError",
    "PermissionDeniedError",
    "RealmNotFoundError",
    "RejectedError",
    "Replica",
    "RevisionNotReachedError",
    "Sql",
    "StaleError",
    "TooOldError",
    "UnauthenticatedError",
    "UnavailableError",
    "WrongRevisionError",
]
