import os
import uuid
from datetime import UTC, datetime

import pytest
from sqlalchemy import DateTime, String, create_engine, func, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, aliased, mapped_column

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
    key: Mapped[uuid.UUID | None]


@pytest.fixture(params=["sqlite://", os.environ.get("TEST_DATABASE")])
def session(request):
    if not request.param:
        pytest.skip("needs PostgreSQL, with its URL in TEST_DATABASE")
    engine = create_engine(request.param)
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


def test_a_uuid_that_is_not_stored_as_one_is_refused():
    expression = allowed(gacl.Replica.from_policy(POLICY), "user:ana", "read", section="doc", id=Doc.key)
    with pytest.raises(TypeError, match="without its dashes"):
        expression.compile(create_engine("sqlite://"))
