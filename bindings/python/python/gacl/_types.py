"""Arguments and answers."""

import os
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple, TypedDict, Unpack

from gacl._native import Decision

Names = Sequence[str] | Set[str]
Path = str | os.PathLike[str]


class Facts(TypedDict, total=False):
    """What a check says beyond its names. Attributes lie over the stored ones."""

    context: Mapping[str, object] | None
    subject_attributes: Mapping[str, object] | None
    resource_attributes: Mapping[str, object] | None
    subject_groups: Names | None
    resource_groups: Names | None


class FactsAt(Facts, total=False):
    """A replica of a policy file can also be asked as of another time."""

    now: datetime | str | None


class Search(Facts, total=False):
    """Without a `page_size`, a lookup finds all."""

    section: str | None
    include_groups: bool
    page_size: int | None
    page_token: str | None


class Options(TypedDict, total=False):
    """The first five default to GACL_REALM, GACL_TOKEN, GACL_CA_CERT and so on. Times are in seconds."""

    realm: str | None
    token: str | None
    ca_cert: Path | None
    client_cert: Path | None
    client_key: Path | None
    connect_timeout: float
    silence_timeout: float


class ReplicaOptions(Options, total=False):
    """`max_staleness` is 300 unless given, and may be `math.inf`."""

    max_staleness: float
    cache_file: Path | None


class Manner(TypedDict, total=False):
    """How a write is made. One with a `request_id` is made at most once."""

    request_id: str
    message: str
    expected_revision: int
    create_missing: bool


class Check:
    """One check, for a batch or a guard."""

    __slots__ = ("action", "facts", "resource", "subject")

    def __init__(self, subject: str | None, action: str, resource: str | None = None, **facts: Unpack[Facts]) -> None:
        self.subject, self.action, self.resource, self.facts = subject, action, resource, facts


@dataclass(frozen=True)
class Found:
    """The declared names that are allowed. Under its `wildcards`, undeclared ones may be too."""

    names: list[str]
    wildcards: list[str]
    next_page_token: str
    revision: int

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True)
class Explanation:
    """A decision and its reason, with each rule that came close. Its truth is the decision's."""

    decision: Decision
    strategy: str
    summary: str
    candidates: list[dict[str, Any]]
    omitted: int

    def __bool__(self) -> bool:
        return self.decision.allowed


class Sql(NamedTuple):
    """What to put after WHERE, and its parameters."""

    sql: str
    params: list[Any]
