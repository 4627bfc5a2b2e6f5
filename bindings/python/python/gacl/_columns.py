"""What a check sees of a SQLAlchemy column: the value that the ORM loads, which its type may convert."""

import enum
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, case, cast, func, literal_column, or_, types
from sqlalchemy.dialects import mysql, sqlite
from sqlalchemy.engine import Dialect

_CONVERSIONS = ("bind_processor", "result_processor", "bind_expression", "column_expression")
_ISO_FORMATS = tuple(sqlite.DATETIME(**options)._storage_format for options in ({}, {"truncate_microseconds": True}))  # type: ignore[no-untyped-call, unused-ignore]


@dataclass(frozen=True)
class Reading:
    """An expression for the loaded value, and gacl's name for its type."""

    value: ColumnElement[Any]
    kind: str
    # False for a row of which the expression cannot tell the loaded value. Such a row is not selected.
    is_exact: ColumnElement[bool] | None = None


def reading_of(column: ColumnElement[Any], dialect: Dialect) -> Reading:
    """Raises TypeError, naming the column, for a type whose conversion SQL cannot repeat."""
    # The type as this database has it, which takes in `with_variant`.
    kind = column.type.dialect_impl(dialect)
    declared = getattr(column.type, "_variant_mapping", {}).get(dialect.name, column.type)
    is_built_in = all(getattr(type(declared), name).__module__.startswith("sqlalchemy.") for name in _CONVERSIONS)
    if is_built_in and not isinstance(kind, mysql.SET):
        match kind:
            case types.Enum():
                return _enum(column, kind, dialect)
            case types.String():
                return Reading(column, "text")
            case types.Integer():
                return Reading(column, "integer")
            case types.Boolean():
                return Reading(column, "bool")
            case types.Float() | types.Numeric():
                return _number(column, kind, dialect)
            case types.Uuid() if dialect.name == "postgresql" and not kind.native_uuid:
                return Reading(cast(column, types.Uuid()), "uuid")
            case types.Uuid():
                return Reading(column, "uuid")
            case types.DateTime() if getattr(dialect, "is_mariadb", False):
                return Reading(column, "timestamptz" if isinstance(declared, types.TIMESTAMP) else "datetime")
            case types.DateTime() if not _has_own_format(kind):
                # A model often says DateTime of a TIMESTAMP, so a database that can tell which it is does so.
                return Reading(column, "timestamp")
    raise TypeError(f"gacl does not know how {column.type!r} stores {column}; use type_coerce to say")


def _has_own_format(kind: types.DateTime) -> bool:
    """SQLite's type can be given any format, which only Python can then read."""
    return isinstance(kind, sqlite.DATETIME) and kind._storage_format not in _ISO_FORMATS


def _enum(column: ColumnElement[Any], kind: types.Enum, dialect: Dialect) -> Reading:
    """A column holds a member's name unless told otherwise, and a check sees its value."""
    load = kind.result_processor(dialect, None)  # type: ignore[no-untyped-call, unused-ignore]
    members: dict[str, object] = {stored: load(stored) for stored in kind.enums}
    values = {stored: it.value if isinstance(it, enum.Enum) else it for stored, it in members.items()}
    if all(stored == value for stored, value in values.items()):
        return Reading(column, "text")
    value_types = {type(value) for value in values.values()}
    # The CASE compares by the column's collation.
    has_near_twins = len({stored.casefold() for stored in values}) < len(values)
    if value_types not in ({str}, {int}) or has_near_twins:
        raise TypeError(
            f"the values of {column} must be all strings or all integers, with names that differ by more than case"
        )
    loaded = case(values, value=cast(column, types.String()))
    is_member = or_(column.is_(None), loaded.is_not(None))
    return Reading(loaded, "text" if value_types == {str} else "integer", is_member)


def _number(column: ColumnElement[Any], kind: types.Float[Any] | types.Numeric[Any], dialect: Dialect) -> Reading:
    is_binary = isinstance(kind, types.Float) or dialect.name == "sqlite"
    if is_binary and kind.asdecimal:
        return _rounded(column, kind, dialect)
    if is_binary and dialect.driver == "asyncpg":
        # Other drivers read the digits that the database prints. This one widens the bits of a `real`.
        return Reading(cast(column, types.Double()), "number")
    return Reading(column, "number")


def _rounded(column: ColumnElement[Any], kind: types.Float[Any] | types.Numeric[Any], dialect: Dialect) -> Reading:
    """SQLAlchemy rounds a float on its way to a Decimal."""
    scales = (kind.decimal_return_scale, getattr(kind, "scale", None), 10)
    scale = int(next(scale for scale in scales if scale is not None))
    widest = types.Numeric[Any]() if dialect.name == "postgresql" else types.Numeric[Any](65, 30)
    printed = column if dialect.name == "sqlite" else cast(cast(column, types.String()), widest)
    rounded = func.round(printed, literal_column(str(scale)))
    # Python and the database may round a half in different directions.
    from_half = func.abs(func.abs(printed - rounded) * literal_column(f"1e{scale}") - literal_column("0.5"))
    return Reading(rounded, "number", or_(column.is_(None), from_half > literal_column("1e-6")))
