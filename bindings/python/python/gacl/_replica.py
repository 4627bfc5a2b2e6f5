"""The replica. `check`, `allows` and `close` are native."""

import contextlib
import json
import math
import pathlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self, Unpack

from gacl._errors import GaclError
from gacl._json import dumps
from gacl._native import Checker, Decision
from gacl._types import Check, Explanation, Facts, Found, Path, ReplicaOptions, Search, Sql
from gacl._waiting import finished, wait

Servers = str | Sequence[str] | None


def options_json(server: Servers, options: Mapping[str, object]) -> str:
    given = {**options, "server": server if server is None or isinstance(server, str) else ",".join(server)}
    if given.get("max_staleness") == math.inf:
        given |= {"max_staleness": None, "never_stale": True}
    return dumps(given)


def _asked(check: Check | tuple[str | None, str] | tuple[str | None, str, str | None]) -> dict[str, object]:
    if isinstance(check, tuple):
        check = Check(*check)
    elif not isinstance(check, Check):
        raise TypeError(f"a check is a Check or a tuple, not a {type(check).__name__}")
    return {"subject": check.subject, "action": check.action, "resource": check.resource, "facts": check.facts or None}


def _search(kind: str, given: Mapping[str, object], **names: str | None) -> dict[str, object]:
    facts = dict(given)
    own = {key: facts.pop(key, None) for key in ("section", "include_groups", "page_size", "page_token")}
    return {"kind": kind, "facts": facts, **own, **names}


class Replica(Checker):
    """A synced copy of a realm, which answers in this process. It is safe to share between threads.

    In a forked child it connects anew, and the first call waits for that.
    """

    @classmethod
    def connect(cls, server: Servers = None, **options: Unpack[ReplicaOptions]) -> Self:
        """Returns once synced. The server defaults to GACL_SERVER; with several, it fails over."""
        return cls(options_json(server, options), None)._synced()

    @classmethod
    async def connect_async(cls, server: Servers = None, **options: Unpack[ReplicaOptions]) -> Self:
        replica = cls(options_json(server, options), None)
        try:
            await finished(replica._start(dumps("ready")))
        except BaseException:
            replica.close()
            raise
        return replica

    @classmethod
    def from_policy(cls, text: str | bytes) -> Self:
        """A replica of a fixed policy in YAML or JSON, for tests."""
        return cls(
            "", text.encode(errors="surrogatepass") if isinstance(text, str) else bytes(memoryview(text))
        )._synced()

    @classmethod
    def from_file(cls, path: Path) -> Self:
        return cls.from_policy(pathlib.Path(path).read_bytes())

    def _synced(self) -> Self:
        try:
            wait(self._start(dumps("ready")))
        except BaseException:
            self.close()
            raise
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answer(self, request: object) -> Any:  # noqa: ANN401
        return json.loads(self._ask(dumps(request)))

    def _answer_slowly(self, request: object) -> Any:  # noqa: ANN401
        return json.loads(wait(self._start(dumps(request))))

    @property
    def revision(self) -> int:
        return int(self._answer("status")["revision"])

    @property
    def staleness(self) -> float:
        """The seconds since it was last known to be current."""
        return float(self._answer("status")["staleness"])

    def wait_for(self, revision: int, timeout: float | None = 10) -> None:
        """Waits until it has a revision, such as that of a write."""
        self._answer_slowly({"wait_for": {"revision": revision, "timeout": timeout}})

    async def wait_for_async(self, revision: int, timeout: float | None = 10) -> None:
        request = dumps({"wait_for": {"revision": revision, "timeout": timeout}})
        # In a forked child, starting the request would block until the replica has connected.
        with contextlib.suppress(GaclError):
            await finished(self._start(dumps("ready")))
        await finished(self._start(request))

    def check_many(
        self, checks: Iterable[Check | tuple[str | None, str] | tuple[str | None, str, str | None]]
    ) -> list[Decision]:
        """Decides up to 10,000 checks at one revision."""
        return [Decision(**fields) for fields in self._answer({"batch": [_asked(check) for check in checks]})]

    def filter(self, subject: str | None, action: str, resources: Iterable[str], **facts: Unpack[Facts]) -> list[str]:
        """Those of up to 10,000 resources, declared or not, that are allowed."""
        if isinstance(resources, str):
            raise TypeError("resources is a list of names, not one")
        return list(
            self._answer({"filter": [_search("resource", facts, subject=subject, action=action), list(resources)]})
        )

    def who(self, action: str, resource: str | None = None, **search: Unpack[Search]) -> Found:
        return Found(**self._answer_slowly({"lookup": _search("subject", search, action=action, resource=resource)}))

    def what(self, subject: str | None, action: str, **search: Unpack[Search]) -> Found:
        return Found(**self._answer_slowly({"lookup": _search("resource", search, subject=subject, action=action)}))

    def can(self, subject: str | None, resource: str | None = None, **search: Unpack[Search]) -> Found:
        return Found(**self._answer_slowly({"lookup": _search("action", search, subject=subject, resource=resource)}))

    def explain(
        self, subject: str | None, action: str, resource: str | None = None, **facts: Unpack[Facts]
    ) -> Explanation:
        fields = self._answer({"explain": _asked(Check(subject, action, resource, **facts))})
        return Explanation(**{**fields, "decision": Decision(**fields["decision"])})

    def sql(
        self,
        subject: str | None,
        action: str,
        *,
        dialect: Literal["sqlite", "postgres", "mysql"],
        section: str,
        id: str,
        parent: tuple[str, str] | None = None,
        attributes: Mapping[str, str] | None = None,
        **facts: Unpack[Facts],
    ) -> Sql:
        """A condition for the allowed rows. A column is `[TABLE.]NAME[:TYPE]`; `parent` has its section too."""
        table = {"section": section, "id": id, "parent": parent, "attributes": attributes}
        return Sql(**self._answer_slowly({"sql": [_asked(Check(subject, action, **facts)), table, dialect]}))
