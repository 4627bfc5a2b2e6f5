"""Through each driver, the rows that a filter selects are those that a check of the loaded row allows."""

import asyncio
import enum
import json
import uuid
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from conftest import database_url
from sqlalchemy import Column, MetaData, Table, create_engine, make_url, select, text, types
from sqlalchemy.dialects import mysql, sqlite
from sqlalchemy.ext.asyncio import create_async_engine

import gacl
from gacl.sqlalchemy import allowed


class State(enum.StrEnum):
    OPEN = "open"
    SECRET = "secret"


class Level(enum.Enum):
    LOW = 1
    HIGH = 9


UUIDS = [uuid.UUID(int=10), uuid.UUID(int=2**127 + 11)]
TIMES = [datetime(2026, 1, 1, 0, 0), datetime(2026, 1, 1, 6, 0)]
EMBARGO = "timestamp(@) > timestamp('2026-01-01T03:00:00Z')"
# A type, two values, and a condition that tells them apart.
CASES = [
    (types.Enum(State), list(State), "@ == 'secret'"),
    (
        types.Enum(State, name="by_value", values_callable=lambda kind: [it.value for it in kind]),
        list(State),
        "@ == 'secret'",
    ),
    (types.Enum(Level, native_enum=False), list(Level), "@ > 5"),
    (types.DateTime(), TIMES, EMBARGO),
    (types.TIMESTAMP(), TIMES, EMBARGO),
    (types.Uuid(), UUIDS, f"@ == '{UUIDS[1]}'"),
    (types.Uuid(native_uuid=False), UUIDS, f"@ == '{UUIDS[1]}'"),
    (types.Integer(), [1, 7], "@ <= 1"),
    (types.BigInteger(), [1, 7], "@ != 7"),
    (types.REAL().with_variant(mysql.FLOAT(), "mysql", "mariadb"), [0.1, 0.05], "@ > 0.1 || @ == 0.1"),
    (types.Float(asdecimal=True, decimal_return_scale=2), [0.101, 0.25], "@ > 0.1"),
    (types.Numeric(10, 2), [Decimal("99.50"), Decimal("99.51")], "@ == 99.5"),
    (types.CHAR(4), ["ab", "abcd"], "@ == 'abcd' || @.endsWith('x')"),
    (types.String(20), ["x.pdf", "x.exe"], "@.endsWith('.pdf') || @ in ['日本', 'é😀'] || @.contains('é')"),
    (types.Boolean(), [True, False], "@"),
]
# A driver, a query for its URL, and what starts its session.
SESSIONS = [
    ("sqlite", {}, "SELECT 1"),
    ("psycopg", {}, "SET TimeZone = 'Asia/Tokyo'"),
    ("psycopg2", {"client_encoding": "SQL_ASCII"}, "SET TimeZone = 'America/Lima'"),
    ("psycopg2", {"client_encoding": "LATIN1"}, "SELECT 1"),
    ("asyncpg", {}, "SET TimeZone = 'Asia/Tokyo'"),
    *(
        (driver, {"charset": charset}, "SET time_zone = '+09:00'")
        for driver in ["mariadb", "mysql"]
        for charset in ["utf8mb4", "latin1", "utf8mb3"]
    ),
]


def using(driver, query, work):
    url = make_url(database_url(driver)).update_query_dict(query)
    if driver != "asyncpg":
        with create_engine(url).connect() as connection:
            return work(connection)

    async def run():
        engine = create_async_engine(url)
        async with engine.connect() as connection:
            await connection.run_sync(work)
        await engine.dispose()

    return asyncio.run(run())


def agrees(connection, start, kind, values, condition):
    table = Table("typed", MetaData(), Column("id", types.String(9)), Column("value", kind))
    table.create(connection)
    try:
        is_mysql = connection.dialect.name in ("mysql", "mariadb")
        if is_mysql:
            connection.execute(text("SET time_zone = '+00:00'"))
        connection.execute(table.insert(), [{"id": str(at), "value": it} for at, it in enumerate([*values, None])])
        loaded = dict(connection.execute(select(table)).all())
        connection.execute(text(start))
        when = condition.replace("@", "resource.attributes.value")
        everything = {"subjects": "*", "resources": "*"}
        for rules in [[{"allow": "read", "when": when}], [{"allow": "read"}, {"deny": "read", "when": when}]]:
            replica = gacl.Replica.from_policy(json.dumps({"rules": [everything | rule for rule in rules]}))
            expected = set()
            for id, value in loaded.items():
                seen = value.replace(tzinfo=UTC) if isinstance(value, datetime) else value
                if replica.allows(
                    "ana", "read", f"doc:{id}", resource_attributes={} if seen is None else {"value": seen}
                ):
                    expected.add(id)
            readable = allowed(
                replica, "ana", "read", section="doc", id=table.c.id, attributes={"value": table.c.value}
            )
            assert set(connection.scalars(select(table.c.id).where(readable))) == expected, (kind, rules)
            assert len(expected) == 1, (kind, rules)
    finally:
        connection.rollback()
        table.drop(connection, checkfirst=True)


@pytest.mark.parametrize(("driver", "query", "start"), SESSIONS)
def test_a_filter_agrees_with_checks_of_what_is_loaded(driver, query, start):
    def work(connection):
        for kind, values, condition in CASES:
            agrees(connection, start, kind, values, condition)

    using(driver, query, work)


@pytest.mark.parametrize(("stored", "declared"), [("TIMESTAMP", types.DateTime()), ("DATETIME", types.TIMESTAMP())])
def test_mysql_tells_a_timestamp_from_a_datetime_whatever_the_model_says(stored, declared):
    table = Table("misdeclared", MetaData(), Column("id", types.Integer), Column("value", declared))
    everything = {"subjects": "*", "resources": "*"}
    embargo = {"deny": "read", "when": EMBARGO.replace("@", "resource.attributes.value")}
    replica = gacl.Replica.from_policy(json.dumps({"rules": [everything | {"allow": "read"}, everything | embargo]}))
    readable = allowed(replica, "ana", "read", section="doc", id=table.c.id, attributes={"value": table.c.value})
    with create_engine(database_url("mysql")).connect() as connection:
        connection.execute(text("SET time_zone = '+00:00'"))
        connection.execute(text(f"CREATE TEMPORARY TABLE misdeclared (id int, value {stored})"))
        connection.execute(table.insert(), [{"id": at, "value": it} for at, it in enumerate(TIMES)])
        for zone in ["-09:00", "+09:00"]:
            connection.execute(text(f"SET time_zone = '{zone}'"))
            assert list(connection.scalars(select(table.c.id).where(readable))) == [0]


def test_a_column_that_no_rule_reads_hides_no_row():
    table = Table("docs", MetaData(), Column("id", types.Integer), Column("price", types.Numeric(10, 2)))
    replica = gacl.Replica.from_policy('{"rules": [{"allow": "read", "subjects": "*", "resources": "*"}]}')
    readable = allowed(replica, "ana", "read", section="doc", id=table.c.id, attributes={"price": table.c.price})
    with create_engine("sqlite://").connect() as connection:
        table.create(connection)
        connection.execute(table.insert(), {"id": 1, "price": 0.125})
        assert list(connection.scalars(select(table.c.id).where(readable))) == [1]


class Lowered(types.TypeDecorator):
    impl = types.String
    cache_ok = True


class Reversed(types.String):
    def result_processor(self, dialect, coltype):
        return lambda value: value[::-1]


@pytest.mark.parametrize(
    "kind",
    [
        Lowered(),
        Reversed(),
        types.String().with_variant(Reversed(), "sqlite"),
        mysql.SET("a"),
        types.JSON(),
        sqlite.DATETIME(storage_format="%(year)04d-%(day)02d-%(month)02d"),
        types.Enum(enum.Enum("Mixed", {"A": 1, "B": "b"})),
    ],
)
def test_a_type_that_converts_in_python_is_refused_by_its_column(kind):
    table = Table("docs", MetaData(), Column("id", types.Integer), Column("state", kind))
    replica = gacl.Replica.from_policy("{}")
    expression = allowed(replica, "ana", "read", section="doc", id=table.c.id, attributes={"state": table.c.state})
    with pytest.raises(TypeError, match="docs.state"):
        expression.compile(create_engine("sqlite://"))
