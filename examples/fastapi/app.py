"""Documents whose folders are kept in their table, and whose sharing is kept in gacl.

gacl serve --policy ../drive.yaml &
uvicorn app:app
curl -H 'X-User: ben' localhost:8000/documents
"""

from collections.abc import Iterator
from tempfile import TemporaryDirectory
from typing import Annotated

from fastapi import Depends, FastAPI, Header, HTTPException, Query, Request, Response
from sqlalchemy import create_engine, select
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

import gacl
from gacl.fastapi import guard
from gacl.sqlalchemy import allowed

app = FastAPI()
replica = gacl.Replica.connect()
admin = gacl.AsyncAdmin()


class Base(DeclarativeBase):
    pass


class Document(Base):
    __tablename__ = "documents"
    id: Mapped[int] = mapped_column(primary_key=True)
    folder: Mapped[str] = mapped_column(index=True)
    title: Mapped[str]


scratch = TemporaryDirectory()
engine = create_engine(f"sqlite:///{scratch.name}/documents.db")
Base.metadata.create_all(engine)
with Session(engine) as seeding, seeding.begin():
    folders = ["plans", "plans/Next year", "private"]
    seeding.add_all(Document(id=id, folder=folders[id % 3], title=f"Note {id:02}") for id in range(1, 31))


def open_session() -> Iterator[Session]:
    with Session(engine) as session:
        yield session


def current_user(x_user: Annotated[str, Header()]) -> str:
    """A real service authenticates here."""
    return f"user:{x_user}"


Database = Annotated[Session, Depends(open_session)]
User = Annotated[str, Depends(current_user)]


def may_read(id: int, user: User, session: Database) -> gacl.Check | None:
    document = session.get(Document, id)
    return gacl.Check(user, "read", f"doc:{id}", resource_groups=[f"folder:{document.folder}"]) if document else None


@app.get("/documents/{id}", dependencies=[guard(replica, may_read)])
def read_document(id: int, session: Database) -> str:
    return session.get_one(Document, id).title


@app.get("/documents")
def list_documents(user: User, session: Database, page: Annotated[int, Query(ge=0, le=10_000)] = 0) -> list[str]:
    readable = allowed(replica, user, "read", section="doc", id=Document.id, parent=("folder", Document.folder))
    return list(
        session.scalars(select(Document.title).where(readable).order_by(Document.title).limit(5).offset(5 * page))
    )


@app.put("/folders/{folder}/viewers/{viewer}", status_code=204)
async def share(folder: str, viewer: str, user: User) -> None:
    try:
        revision = await admin.acting_as(user).grant(f"user:{viewer}", "viewer", f"folder:{folder}")
    except gacl.PermissionDeniedError as error:
        raise HTTPException(403) from error
    await replica.wait_for_async(revision)


@app.exception_handler(gacl.GaclError)
def refuse(_: Request, error: gacl.GaclError) -> Response:
    return Response(status_code=400 if isinstance(error, gacl.RejectedError) else 503)
