// What a call can throw, besides TypeError for a wrong argument.

/** The base of gacl's errors. A check that throws one is not allowed. */
export class GaclError extends Error {
  override name = this.constructor.name;
}

/** The request was refused, and nothing changed. */
export class RejectedError extends GaclError {}
/** A name or another argument is malformed, or past a limit. */
export class InvalidArgumentError extends RejectedError {}
/** The record does not exist. */
export class NotFoundError extends RejectedError {}
/** The record exists already. */
export class AlreadyExistsError extends RejectedError {}
/** It does not fit the policy, as with a name that is not declared. */
export class FailedPreconditionError extends RejectedError {}
/** The token, or the subject that is acted as, may not do this. */
export class PermissionDeniedError extends RejectedError {}
/** The realm is not at the revision that the write expected. */
export class WrongRevisionError extends RejectedError {}
/** The replica has been cut off for too long. This is neither an allow nor a deny. */
export class StaleError extends GaclError {}
/** No server could be reached. Nothing changed. */
export class UnavailableError extends GaclError {}
/** The token is missing or unknown. */
export class UnauthenticatedError extends GaclError {}
/** The realm does not exist, or no longer does. */
export class RealmNotFoundError extends GaclError {}
/** The revision that was waited for did not come in time. */
export class RevisionNotReachedError extends GaclError {}
/** The realm uses features that this version would misread. */
export class TooOldError extends GaclError {}
/** An address, a token or a certificate cannot be used. */
export class ConfigError extends GaclError {}
/** It has been closed. */
export class ClosedError extends GaclError {}
/** The server or this package failed. */
export class InternalError extends GaclError {}

/** The write may have been made. Repeating it with this `requestId` is safe. */
export class OutcomeUnknownError extends GaclError {
  requestId = "";
}
