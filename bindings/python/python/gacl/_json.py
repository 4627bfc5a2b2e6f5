"""Arguments on their way to Rust."""

import enum
import json
import os
from collections.abc import Mapping, Set
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID


def _plain(value: object) -> object:
    match value:
        case datetime() if value.utcoffset() is None:
            raise TypeError("a datetime needs a time zone")
        case datetime():
            return value.astimezone(UTC).isoformat()
        case UUID():
            return str(value)
        case enum.Enum():
            return value.value
        case Decimal():
            return float(value)
        case os.PathLike():
            return os.fspath(value)
        case Mapping():
            return dict(value)
        case Set():
            return sorted(value)
    raise TypeError(f"gacl cannot take a {type(value).__name__} here")


_ENCODER = json.JSONEncoder(default=_plain, allow_nan=False)


def dumps(value: object) -> str:
    try:
        return _ENCODER.encode(value)
    except ValueError as error:
        raise TypeError(str(error)) from None
