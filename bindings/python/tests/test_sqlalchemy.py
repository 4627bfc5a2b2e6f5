from datetime import UTC, datetime

import pytest
from conftest import database_url
from sqlalchemy import DateTime, ForeignKey, String, create_engine, func, lambda_stmt, select
from sqlalchemy.orm import (
    DeclarativeBase,
    Mapped,
    Session,
    aliased,
    joinedload,
    lazyload,
    mapped_column,
    relationship,
    selectinload,
    subqueryload,
    with_loader_criteria,
)

import gacl
from gacl.sqlalchemy import allowed

POLICY = """
strategy: deny-overrides
subjects: [user:ana]
resources: {"folder:100%": [], doc:2: [], doc:3: []}
rules:
- {allow: read, subjects: user:ana, resources: ["folder:100%", doc:3]}
- {deny: read, subjects: "*", resources: doc:2}
- {allow: read, subjects: "*", resources: "doc:*",
   when: "resource.attributes.owner == subject.value && timestamp(resource.attributes.at) < now"}
"""


class Base(DeclarativeBase):
    pass


class Doc(Base):
    __tablename__ = "doc?s"
    id: Mapped[int] = mapped_column(primary_key=True)
    folder: Mapped[str | None] = mapped_column(String(50))
    owner: Mapped[str] = mapped_column("made by", String(50))
    at: Mapped[datetime] = mapped_column(DateTime(timezone=True))
    notes: Mapped[list["Note"]] = relationship()


class Note(Base):
    __tablename__ = "notes"
    id: Mapped[int] = mapped_column(primary_key=True)
    doc_id: Mapped[int] = mapped_column(ForeignKey(Doc.id))
    owner: Mapped[str] = mapped_column(String(50))
    at: Mapped[datetime] = mapped_column(DateTime(timezone=True))


@pytest.fixture(params=["sqlite", "psycopg"])
def session(request):
    engine = create_engine(database_url(request.param))
    Base.metadata.create_all(engine)
    with Session(engine) as session:
        rows = [
            ("100%", "cy", 2020),
            ("100%", "ana", 2020),
            (None, "cy", 2020),
            ("1000", "o'bo", 2020),
            (None, "o'bo", 2999),
        ]
        session.add_all(
            Doc(id=id, folder=folder, owner=owner, at=datetime(year, 1, 1, tzinfo=UTC))
            for id, (folder, owner, year) in enumerate(rows, 1)
        )
        yield session


def test_each_subject_gets_its_own_rows_from_the_same_statement(session):
    replica = gacl.Replica.from_policy(POLICY)

    def readable(user, doc=Doc):
        return allowed(
            replica,
            user,
            "read",
            section="doc",
            id=doc.id,
            parent=("folder", doc.folder),
            attributes={"owner": doc.owner, "at": doc.at},
        )

    other = aliased(Doc)
    for user, ids in [("user:ana", [1, 3]), ("user:o'bo", [4]), ("user:O'BO", []), ("user:ana", [1, 3])]:
        assert session.scalars(select(Doc.id).where(readable(user)).order_by(Doc.id).limit(50)).all() == ids
        assert session.scalar(
            select(func.count()).select_from(select(other).where(readable(user, other), other.id > 0).subquery())
        ) == len(ids)
    replica.close()
    with pytest.raises(gacl.ClosedError):
        session.scalars(select(Doc).where(readable("user:ana")))


def readable(user, doc=Doc):
    attributes = {"owner": doc.owner, "at": doc.at}
    return allowed(REPLICA, user, "read", section="doc", id=doc.id, attributes=attributes)


def test_a_cached_lambda_is_refused_and_loader_options_work(session):
    def ids(user):
        return session.scalars(select(Doc.id).options(with_loader_criteria(Doc, readable(user))).order_by(Doc.id)).all()

    def notes(user, load):
        session.expunge_all()
        statement = select(Doc).where(Doc.id == 1).options(load(Doc.notes.and_(readable(user, Note))))
        return sorted(note.id for note in session.scalars(statement).unique().one().notes)

    session.add_all(
        Note(id=id, doc_id=1, owner=owner, at=datetime(2020, 1, 1, tzinfo=UTC)) for id, owner in [(7, "cy"), (8, "bo")]
    )
    assert [ids("user:cy"), ids("user:o'bo")] == [[1, 3], [4]]
    for load in [selectinload, joinedload, subqueryload, lazyload]:
        assert [notes("user:cy", load), notes("user:bo", load)] == [[7], [8]]
    for statement in [
        lambda: select(Doc).options(with_loader_criteria(Doc, lambda doc: readable("user:cy", doc))),
        lambda: lambda_stmt(lambda: select(Doc).where(readable("user:cy"))),
        lambda: select(Doc).where(lambda: MADE_EARLIER),
    ]:
        with pytest.raises(TypeError, match="lambda that SQLAlchemy caches"):
            session.scalars(statement())


def test_a_query_can_be_printed():
    assert 'WHERE gacl_allowed("doc?s".id' in str(select(Doc).where(readable("user:ana")))


REPLICA = gacl.Replica.from_policy(POLICY)
MADE_EARLIER = readable("user:cy")
