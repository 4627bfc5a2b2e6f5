"""The rows that a subject may see, as an expression for `where`."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack

from sqlalchemy import ColumnElement, SQLColumnExpression, bindparam, types
from sqlalchemy.engine import Dialect
from sqlalchemy.exc import CompileError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from gacl import Facts, Replica, Sql

Column = SQLColumnExpression[Any]

_DIALECTS: dict[str, Literal["sqlite", "postgres", "mysql"]] = {
    "sqlite": "sqlite",
    "postgresql": "postgres",
    "mysql": "mysql",
    "mariadb": "mysql",
}
_TYPES: dict[type, str] = {
    types.String: "text",
    types.Integer: "integer",
    types.Uuid: "uuid",
    types.Numeric: "number",
    types.Float: "number",
    types.Boolean: "bool",
    types.DateTime: "timestamp",
}


def allowed(
    replica: Replica,
    subject: str | None,
    action: str,
    *,
    section: str,
    id: Column,
    parent: tuple[str, Column] | None = None,
    attributes: Mapping[str, Column] | None = None,
    **facts: Unpack[Facts],
) -> ColumnElement[bool]:
    """As `Replica.sql`, with the types taken from the columns. The replica is asked each time that the query runs."""
    attributes = attributes or {}
    expression = _Allowed(id, *attributes.values(), *(parent or ())[1:])

    def ask(dialect: Dialect, columns: list[str]) -> Sql:
        return replica.sql(
            subject,
            action,
            dialect=_DIALECTS[dialect.name],
            section=section,
            id=columns[0],
            parent=(parent[0], columns[-1]) if parent else None,
            attributes=dict(zip(attributes, columns[1:], strict=False)),
            **facts,
        )

    expression.ask = ask
    return expression


class _Allowed(FunctionElement[bool]):
    # A cached statement would keep an earlier answer, or another subject's.
    inherit_cache = False
    ask: Callable[[Dialect, list[str]], Sql]


def _type_of(column: ColumnElement[Any], dialect: Dialect) -> str:
    if isinstance(column.type, types.Uuid) and not (column.type.native_uuid and dialect.supports_native_uuid):
        raise TypeError(f"{column} is stored without its dashes, so it would match no name; make it a String")
    for kind, name in _TYPES.items():
        if isinstance(column.type, kind):
            return name
    raise TypeError(f"gacl does not know how {column.type!r} stores {column}; use type_coerce to say")


@compiles(_Allowed)
def _compile(element: _Allowed, compiler: SQLCompiler, **options: Any) -> str:  # noqa: ANN401
    if compiler.dialect.name not in _DIALECTS:
        raise CompileError(f"gacl has no filter for the dialect {compiler.dialect.name}")
    columns = list(element.clauses)
    sql, params = element.ask(
        compiler.dialect, [f"c{at}:{_type_of(it, compiler.dialect)}" for at, it in enumerate(columns)]
    )
    bound = [bindparam(None, value, type_=types.NullType()) for value in params]
    in_order = iter(bound)

    # The SQL holds no text of the user's, so each of these marks is what it seems.
    def fill(mark: re.Match[str]) -> str:
        if mark[1]:
            return f"({compiler.process(columns[int(mark[1])], **options)})"
        return compiler.process(bound[int(mark[2]) - 1] if mark[2] else next(in_order), **options)

    return re.sub(r'["`]c(\d+)["`]|\$(\d+)|\?', fill, sql)
