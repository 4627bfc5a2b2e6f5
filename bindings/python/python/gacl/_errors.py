"""What a call can raise, besides TypeError for a wrong argument."""


class GaclError(Exception):
    """The base of gacl's errors. A check that raises one is not allowed."""


class RejectedError(GaclError):
    """The request was refused, and nothing changed."""


class InvalidArgumentError(RejectedError):
    """A name or another argument is malformed, or past a limit."""


class MalformedTextError(InvalidArgumentError, TypeError):
    """A string has half of a surrogate pair, and so is no Unicode text."""


class NotFoundError(RejectedError):
    """The record does not exist."""


class AlreadyExistsError(RejectedError):
    """The record exists already."""


class FailedPreconditionError(RejectedError):
    """It does not fit the policy, as with a name that is not declared."""


class PermissionDeniedError(RejectedError):
    """The token, or the subject that is acted as, may not do this."""


class WrongRevisionError(RejectedError):
    """The realm is not at the revision that the write expected."""


class StaleError(GaclError):
    """The replica has been cut off for too long. This is neither an allow nor a deny."""


class UnavailableError(GaclError):
    """No server could be reached. Nothing changed."""


class UnauthenticatedError(GaclError):
    """The token is missing or unknown."""


class RealmNotFoundError(GaclError):
    """The realm does not exist, or no longer does."""


class RevisionNotReachedError(GaclError):
    """The revision that was waited for did not come in time."""


class TooOldError(GaclError):
    """The realm uses features that this version would misread."""


class ConfigError(GaclError):
    """An address, a token or a certificate cannot be used."""


class ClosedError(GaclError):
    """It has been closed."""


class InternalError(GaclError):
    """The server or this package failed."""


class OutcomeUnknownError(GaclError):
    """The write may have been made. Repeating it with this `request_id` is safe."""

    request_id: str


def of_kind(kind: str, message: str, request_id: str) -> Exception:
    error: Exception = TypeError(message) if kind == "Type" else globals().get(f"{kind}Error", InternalError)(message)
    if isinstance(error, OutcomeUnknownError):
        error.request_id = request_id
    return error
