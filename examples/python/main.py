"""Writes a policy, checks, pages a lookup and follows Watch, in the realm `python`."""

import os
from collections.abc import Iterator

import grpc

from gacl.v1 import admin_pb2, check_pb2, realm_pb2, watch_pb2
from gacl.v1.admin_pb2_grpc import AdminServiceStub
from gacl.v1.check_pb2_grpc import CheckServiceStub
from gacl.v1.mutation_pb2 import Membership, Mutation, PutRule
from gacl.v1.policy_pb2 import EFFECT_ALLOW, KIND_SUBJECT, Change, Rule
from gacl.v1.realm_pb2_grpc import RealmServiceStub
from gacl.v1.watch_pb2_grpc import WatchServiceStub

REALM = "python"
AUTH = (("authorization", f"Bearer {os.environ.get('GACL_TOKEN', '')}"),)


def write_policy(channel: grpc.Channel) -> int:
    create = realm_pb2.CreateRealmRequest(realm=REALM, if_missing=True)
    RealmServiceStub(channel).CreateRealm(create, metadata=AUTH)
    joins = [Membership(kind=KIND_SUBJECT, member=f"user:{name}", group="Staff") for name in ("ana", "ben", "cy")]
    rule = Rule(id="staff", effect=EFFECT_ALLOW, actions=["read"], subjects=["Staff"], resources=["doc:*"])
    request = admin_pb2.WriteRequest(
        realm=REALM,
        options=admin_pb2.WriteOptions(create_missing=True),
        mutations=[*(Mutation(join=join) for join in joins), Mutation(put_rule=PutRule(rule=rule))],
    )
    return AdminServiceStub(channel).Write(request, metadata=AUTH).result.revision


def may_read(channel: grpc.Channel, subject: str, at_least: int) -> bool:
    request = check_pb2.CheckRequest(realm=REALM, subject=subject, action="read", resource="doc:1", at_least=at_least)
    return CheckServiceStub(channel).Check(request, metadata=AUTH).decision.allowed


def readers(channel: grpc.Channel) -> Iterator[str]:
    request = check_pb2.LookupRequest(realm=REALM, kind=KIND_SUBJECT, action="read", resource="doc:1", page_size=2)
    while True:
        page = CheckServiceStub(channel).Lookup(request, metadata=AUTH)
        yield from page.names
        if not page.next_page_token:
            return
        request.page_token = page.next_page_token


def revisions(channel: grpc.Channel) -> Iterator[tuple[int, list[Change]]]:
    """The snapshot, and then each update, once all of its parts have come."""
    changes: list[Change] = []
    for part in WatchServiceStub(channel).Watch(watch_pb2.WatchRequest(realm=REALM), metadata=AUTH):
        if part.feature_level > 2:
            raise RuntimeError("the policy uses features that this client would misread")
        changes.extend(part.changes)
        if part.is_last and part.event != watch_pb2.WATCH_EVENT_HEARTBEAT:
            yield part.position.revision, changes
            changes = []


def main() -> None:
    address = os.environ.get("GACL_SERVER", "127.0.0.1:7420").removeprefix("http://")
    with grpc.insecure_channel(address) as channel:
        revision = write_policy(channel)
        print("ana may read:", "yes" if may_read(channel, "user:ana", revision) else "no")
        print("readers:", " ".join(readers(channel)))

        watch = revisions(channel)
        print("snapshot:", len(next(watch)[1]), "records")
        leave = admin_pb2.LeaveRequest(realm=REALM, kind=KIND_SUBJECT, member="user:ana", group="Staff")
        AdminServiceStub(channel).Leave(leave, metadata=AUTH)
        revision, changes = next(watch)
        print("changed:", changes[0].put.entity.name)
        print("ana may read:", "yes" if may_read(channel, "user:ana", revision) else "no")


if __name__ == "__main__":
    main()
