"""The contenders of the benchmark's part `python`. It needs gacl, requirements.txt and examples/python/generate."""

import functools
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "examples/python"))

import casbin
import cedarpy
import grpc

import gacl
import gacl._native
from gacl.v1 import check_pb2, check_pb2_grpc

Decide = Callable[[str, str, str], object]
workload, url = json.loads(Path(sys.argv[1]).read_text()), sys.argv[2]
replica = gacl.Replica.connect(url)


def over_grpc() -> Decide:
    stub = check_pb2_grpc.CheckServiceStub(grpc.insecure_channel(url.removeprefix("http://")))
    return lambda subject, action, resource: (
        stub.Check(check_pb2.CheckRequest(subject=subject, action=action, resource=resource)).decision.allowed
    )


def in_cedar() -> Decide:
    def policy(team: str, action: str, folder: str, effect: str) -> str:
        word = "permit" if effect == "allow" else "forbid"
        return f'{word}(principal in E::"{team}", action == Action::"{action}", resource in E::"{folder}");'

    policies = cedarpy.PolicySet.from_str("\n".join(policy(*rule) for rule in workload["rules"]))
    listed = [
        {"uid": {"type": "E", "id": name}, "attrs": {}, "parents": [{"type": "E", "id": it} for it in parents]}
        for name, parents in workload["parents"].items()
    ]
    entities = cedarpy.Entities.from_json_str(json.dumps(listed))

    def decide(subject: str, action: str, resource: str) -> bool:
        request = {"principal": f'E::"{subject}"', "action": f'Action::"{action}"', "resource": f'E::"{resource}"'}
        return bool(cedarpy.is_authorized(request, policies, entities).allowed)

    return decide


def in_casbin() -> Decide:
    enforcer = casbin.Enforcer(casbin.Enforcer.new_model(text=workload["casbin"]))
    enforcer.model["p"]["p"].policy = [
        [team, folder, action, effect] for team, action, folder, effect in workload["rules"]
    ]
    for name, parents in workload["parents"].items():
        enforcer.model["g"]["g" if name.startswith(("user", "team")) else "g2"].policy.extend(
            [name, it] for it in parents
        )
    enforcer.build_role_links()
    return lambda subject, action, resource: enforcer.enforce(subject, resource, action)


@functools.cache
def contender(name: str) -> Decide:
    makers = {"grpc": over_grpc, "cedar": in_cedar, "casbin": in_casbin}
    return makers[name]() if name in makers else replica.check if name == "check" else replica.allows


def play(name: str, checks: list[list[str]]) -> tuple[float, int]:
    decide, empty, allowed, since = contender(name), gacl._native.version, 0, time.perf_counter()
    if name == "empty":
        for _subject, _action, _resource in checks:
            if empty():
                allowed += 1
    else:
        for subject, action, resource in checks:
            if decide(subject, action, resource):
                allowed += 1
    return (time.perf_counter() - since) / len(checks), allowed


for line in sys.stdin:
    name, count = line.split()
    print(json.dumps(play(name, workload["checks"][: int(count)])), flush=True)
