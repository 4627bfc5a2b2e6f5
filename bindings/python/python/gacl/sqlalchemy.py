"""The rows that a subject may see, as an expression for `where`."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack

from sqlalchemy import ColumnElement, SQLColumnExpression, and_, bindparam, types
from sqlalchemy.engine import Dialect
from sqlalchemy.exc import CompileError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import strategy_options
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from gacl import Facts, Replica, Sql
from gacl._columns import reading_of

Column = SQLColumnExpression[Any]

_DIALECTS: dict[str, Literal["sqlite", "postgres", "mysql"]] = {
    "sqlite": "sqlite",
    "postgresql": "postgres",
    "mysql": "mysql",
    "mariadb": "mysql",
}
_IN_A_LAMBDA = (
    "allowed() cannot stand in a lambda that SQLAlchemy caches, or everyone would get the first caller's rows; "
    "pass the expression itself, as in with_loader_criteria(Doc, allowed(...))"
)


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
    if _is_in_a_cached_lambda():
        raise TypeError(_IN_A_LAMBDA)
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


def _is_in_a_cached_lambda() -> bool:
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == "sqlalchemy.sql.lambdas":
            return True
        frame = frame.f_back
    return False


@compiles(_Allowed)
def _compile(element: _Allowed, compiler: SQLCompiler, **options: Any) -> str:  # noqa: ANN401
    if compiler.dialect.name == "default":
        # This is `print(query)`, for no database in particular.
        return f"gacl_allowed({compiler.process(element.clauses, **options)})"
    if compiler.cache_key is not None:
        raise TypeError(_IN_A_LAMBDA)
    if compiler.dialect.name not in _DIALECTS:
        raise CompileError(f"gacl has no filter for the dialect {compiler.dialect.name}")
    columns = [reading_of(column, compiler.dialect) for column in element.clauses]
    sql, params = element.ask(compiler.dialect, [f"c{at}:{column.kind}" for at, column in enumerate(columns)])
    bound = [bindparam(None, value, type_=types.NullType()) for value in params]
    in_order = iter(bound)

    # The SQL holds no text of the user's, so each of these marks is what it seems.
    def fill(mark: re.Match[str]) -> str:
        if mark[1]:
            return f"({compiler.process(columns[int(mark[1])].value, **options)})"
        return compiler.process(bound[int(mark[2]) - 1] if mark[2] else next(in_order), **options)

    terms = [re.sub(r'["`]c(\d+)["`]|\$(\d+)|\?', fill, sql)]
    for position in sorted({int(digits) for digits in re.findall(r'["`]c(\d+)["`]', sql)}):
        if (is_exact := columns[position].is_exact) is not None:
            terms.append(f"({compiler.process(is_exact, **options)})")
    return f"({' AND '.join(terms)})"


def _let_loader_options_take_uncached_criteria() -> None:
    """`selectinload(relation.and_(…))` looks up its statement's cache key to refresh parameters, and fails if there
    is none. A statement without a key was compiled afresh, so there is nothing to refresh."""
    element: Any = getattr(strategy_options, "_AttributeStrategyLoad", None)
    original = getattr(element, "_generate_extra_criteria", None)
    if original is None:
        return

    def generate(self: Any, context: Any) -> Any:  # noqa: ANN401
        if context.query._generate_cache_key() is None:
            return and_(*self._extra_criteria)
        return original(self, context)

    element._generate_extra_criteria = generate


_let_loader_options_take_uncached_criteria()
