"""The writes that an application makes. Each is durable once it returns its revision."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Mapping
from datetime import datetime
from typing import Generic, Self, TypeVar, Unpack

from gacl._json import dumps
from gacl._native import Writer
from gacl._replica import Servers, options_json
from gacl._types import Manner, Names, Options
from gacl._waiting import finished, wait

Revision = TypeVar("Revision")


class _Writes(ABC, Generic[Revision]):
    def __init__(self, server: Servers = None, **options: Unpack[Options]) -> None:
        """It connects when it first writes. The server defaults to GACL_SERVER; with several, it fails over."""
        self._writer = Writer(options_json(server, options))
        self._acting_as: str | None = None

    def acting_as(self, subject: str) -> Self:
        """The same connection, for writes with no more than this subject's rights."""
        if not isinstance(subject, str):
            raise TypeError(f"a subject is a str, not a {type(subject).__name__}")
        other = copy.copy(self)
        other._acting_as = subject
        return other

    def close(self) -> None:
        self._writer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _send(self, request: str) -> Revision: ...

    def _write(self, change: str, manner: Manner, **fields: object) -> Revision:
        if "acting_as" in manner:
            raise TypeError("to act as a subject, call acting_as(subject) first")
        return self._send(dumps([{change: fields}, {**manner, "acting_as": self._acting_as}]))

    def add_resource(
        self,
        name: str,
        *,
        groups: Names = (),
        owner: str | None = None,
        attributes: Mapping[str, object] | None = None,
        **manner: Unpack[Manner],
    ) -> Revision:
        """Declares a new resource in its parents. Its owner is granted its section's `owner_actions`."""
        return self._write("add_resource", manner, name=name, groups=groups, owner=owner, attributes=attributes)

    def move_resource(self, name: str, groups: Names, **manner: Unpack[Manner]) -> Revision:
        return self._write("move_resource", manner, name=name, groups=groups)

    def remove_resource(self, name: str, *, recursive: bool = False, **manner: Unpack[Manner]) -> Revision:
        """Its grants go with it. It must have no members, unless `recursive` removes those too."""
        return self._write("remove_resource", manner, name=name, recursive=recursive)

    def add_agent(
        self,
        name: str,
        principal: str,
        *,
        actions: Names | None = None,
        resources: Names | None = None,
        expires: datetime | None = None,
        **manner: Unpack[Manner],
    ) -> Revision:
        """Declares a subject, such as an API key, that may do what its principal may, within these limits."""
        return self._write(
            "add_agent", manner, name=name, principal=principal, actions=actions, resources=resources, expires=expires
        )

    def remove_agent(self, name: str, **manner: Unpack[Manner]) -> Revision:
        return self._write("remove_agent", manner, name=name)

    def join(self, subject: str, group: str, *, expires: datetime | None = None, **manner: Unpack[Manner]) -> Revision:
        return self._write("join", manner, subject=subject, group=group, expires=expires)

    def leave(self, subject: str, group: str, **manner: Unpack[Manner]) -> Revision:
        return self._write("leave", manner, subject=subject, group=group)

    def grant(
        self,
        subject: str,
        actions: str,
        resource: str,
        *,
        deny: bool = False,
        expires: datetime | None = None,
        **manner: Unpack[Manner],
    ) -> Revision:
        """`actions` is an action, a role, or an expression such as `read, write` or `* - delete`."""
        return self._write(
            "grant", manner, subject=subject, actions=actions, resource=resource, deny=deny, expires=expires
        )

    def revoke(
        self,
        subject: str,
        actions: str,
        resource: str,
        *,
        deny: bool = False,
        exact: bool = False,
        **manner: Unpack[Manner],
    ) -> Revision:
        """With `exact`, a role that overlaps the one taken back stays whole."""
        return self._write(
            "revoke", manner, subject=subject, actions=actions, resource=resource, deny=deny, exact=exact
        )

    def revoke_below(self, subject: str, resource: str, **manner: Unpack[Manner]) -> Revision:
        """Takes back all that was granted to a subject on a resource and below it."""
        return self._write("revoke_below", manner, subject=subject, resource=resource)


class Admin(_Writes[int]):
    """Writes that block, without holding the GIL. One that is interrupted may still be made."""

    def _send(self, request: str) -> int:
        return int(wait(self._writer.start(request)))


class AsyncAdmin(_Writes[Coroutine[object, object, int]]):
    """Writes to await. One that is cancelled may still be made."""

    async def _send(self, request: str) -> int:
        return int(await finished(self._writer.start(request)))
