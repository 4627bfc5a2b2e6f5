"""A guard for FastAPI's routes."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, HTTPException

from gacl import Check, Decision, GaclError, InvalidArgumentError, Replica


def guard(replica: Replica, asks: Callable[..., object]) -> Any:  # noqa: ANN401
    """A dependency that gives the decision, or answers 403 on a deny and 503 when the replica cannot say.

    `asks` is a dependency that returns a `Check`, or None to refuse. Build the resource's name from the same
    typed parameters that the route takes, so that `/documents/007` is checked as the document that it is.
    """

    def decide(check: Annotated[Any, Depends(asks)]) -> Decision:  # noqa: ANN401
        if check is None:
            raise HTTPException(403)
        if not isinstance(check, Check):
            raise TypeError(f"a guard's dependency returns a Check or None, not a {type(check).__name__}")
        try:
            decision = replica.check(check.subject, check.action, check.resource, **check.facts)
        except InvalidArgumentError as error:
            raise HTTPException(403) from error
        except GaclError as error:
            raise HTTPException(503) from error
        if not decision:
            raise HTTPException(403)
        return decision

    return Depends(decide)
