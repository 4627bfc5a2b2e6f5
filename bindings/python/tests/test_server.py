import asyncio
import ctypes
import math
import os
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
from conftest import outcome, until

import gacl

CY_READS = ("user:cy", "read", "doc:roadmap")


def test_it_follows_a_revoke_goes_stale_and_recovers(server):
    admin = gacl.Admin()
    with gacl.Replica.connect(["unix:/nonexistent", server.url], max_staleness=1) as replica:
        replica.wait_for(admin.grant("user:cy", "viewer", "doc:roadmap"))
        assert replica.allows(*CY_READS) and replica.staleness < 1
        server.stop()
        until(lambda: outcome(replica.allows, *CY_READS) is gacl.StaleError)
        server.start()
        revision = gacl.Admin().revoke("user:cy", "viewer", "doc:roadmap")
        until(lambda: outcome(replica.allows, *CY_READS) is False)
        assert replica.revision == revision == 3


def test_the_token_the_realm_and_the_cache_file(server, tmp_path):
    assert outcome(lambda: gacl.Replica.connect(token="wrong")) is gacl.UnauthenticatedError
    assert outcome(lambda: gacl.Replica.connect(realm="other")) is gacl.PermissionDeniedError
    gacl.Replica.connect(cache_file=tmp_path / "cache").close()
    server.stop()
    assert gacl.Replica.connect(cache_file=tmp_path / "cache", max_staleness=math.inf).allows(
        "user:ana", "read", "doc:roadmap"
    )


def test_each_write_as_a_subject_and_not(server):
    admin, replica = gacl.Admin(), gacl.Replica.connect()
    ben = admin.acting_as("user:ben")

    def then(revision, *check):
        replica.wait_for(revision)
        return replica.allows(*check)

    assert then(ben.add_resource("doc:new", groups=["folder:plans"], owner="user:ben"), "user:ben", "delete", "doc:new")
    assert then(ben.join("user:cy", "team:design", expires=datetime.now(UTC) + timedelta(hours=1)), *CY_READS)
    assert not then(ben.grant("user:cy", "read, write", "doc:new", deny=True), "user:cy", "read", "doc:new")
    assert not then(ben.leave("user:cy", "team:design"), *CY_READS)
    assert not then(admin.move_resource("doc:new", ["drive"]), "user:ana", "read", "doc:new")
    assert outcome(ben.remove_resource, "doc:roadmap") is gacl.PermissionDeniedError
    assert outcome(admin.remove_resource, "folder:plans") is gacl.FailedPreconditionError
    assert outcome(admin.add_resource, "doc:new") is gacl.AlreadyExistsError
    assert outcome(lambda: admin.leave("user:ben", "team:design", expected_revision=1)) is gacl.WrongRevisionError
    assert not then(ben.remove_resource("doc:new"), "user:ben", "delete", "doc:new")
    admin.add_resource("doc:owned", owner="user:cy")
    assert admin.remove_resource("doc:owned", request_id="once") == admin.remove_resource(
        "doc:owned", request_id="once"
    )


def test_agents_and_the_larger_removals(server):
    admin, replica = gacl.Admin(), gacl.Replica.connect()
    ana = admin.acting_as("user:ana")
    replica.wait_for(ana.add_agent("key:ci", "user:ana", actions=["viewer"], resources=["doc:roadmap"]))
    assert [replica.allows("key:ci", action, "comment:1") for action in ["read", "write"]] == [True, False]
    assert outcome(admin.remove_agent, "user:ana") is gacl.FailedPreconditionError
    ana.remove_agent("key:ci")
    ana.grant("user:cy", "viewer, editor", "doc:roadmap")
    replica.wait_for(ana.revoke("user:cy", "viewer", "doc:roadmap", exact=True))
    assert replica.allows(*CY_READS)
    assert not replica.allows("key:ci", "read", "comment:1")
    replica.wait_for(ana.revoke_below("user:cy", "folder:plans"))
    assert not replica.allows(*CY_READS)
    replica.wait_for(ana.remove_resource("doc:roadmap", recursive=True))
    assert not replica.allows("user:ana", "read", "comment:1")


def test_asyncio(server):
    async def main():
        replica, admin = await gacl.Replica.connect_async(), gacl.AsyncAdmin()
        waiting = asyncio.create_task(replica.wait_for_async(9))
        revisions = await asyncio.gather(*(admin.add_resource(f"doc:{number}") for number in range(8)))
        await waiting
        assert sorted(revisions) == list(range(2, 10))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(replica.wait_for_async(99, timeout=None), 0.05)

    asyncio.run(main())


def test_async_waits_take_no_thread_of_the_executor(server):
    async def main():
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
        replica, admin = await gacl.Replica.connect_async(), gacl.AsyncAdmin()
        waits = [asyncio.create_task(replica.wait_for_async(2, timeout=60)) for _ in range(50)]
        with pytest.raises(gacl.RevisionNotReachedError):
            await replica.wait_for_async(99, timeout=0.05)
        assert await asyncio.to_thread(int, "7") == 7
        assert not any(wait.done() for wait in waits)
        await admin.add_resource("doc:wakes")
        await asyncio.gather(*waits)

    asyncio.run(main())


@pytest.mark.parametrize("start", ["import gevent", "import gevent.monkey; gevent.monkey.patch_all()"])
def test_under_gevent_a_wait_holds_only_its_greenlet(server, start):
    script = f"""{start}
import gacl
replica = gacl.Replica.connect()
waiting = gevent.spawn(replica.wait_for, replica.revision + 1, 20)
writing = gevent.spawn(gacl.Admin().add_resource, "doc:wakes")
gevent.joinall([waiting, writing], raise_error=True)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_importing_gevent_costs_a_thread_no_descriptors(server):
    script = """import os, threading, gevent, gacl
replica = gacl.Replica.connect()
before = len(os.listdir("/dev/fd"))
for _ in range(100):
    thread = threading.Thread(target=replica.explain, args=("user:ana", "read"))
    thread.start()
    thread.join()
assert len(os.listdir("/dev/fd")) < before + 20
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_wait_frees_the_gil_and_yields_to_ctrl_c_and_to_close(server):
    replica = gacl.Replica.connect()
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        replica.wait_for(99, timeout=None)
    assert outcome(replica.wait_for, 99, 0.01) is gacl.RevisionNotReachedError
    threading.Timer(0.1, replica.close).start()
    assert outcome(replica.wait_for, 99, None) is gacl.ClosedError


def in_a_child(work, fork=os.fork):
    if (child := fork()) == 0:
        os._exit(0 if outcome(work) is True else 1)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_connects_for_itself_and_never_answers_from_its_copy(server):
    admin, replica = gacl.Admin(), gacl.Replica.connect(connect_timeout=0.5)
    replica.wait_for(admin.grant("user:cy", "viewer", "doc:roadmap"))
    assert in_a_child(lambda: admin.revoke("user:cy", "viewer", "doc:roadmap") == 3 and not replica.allows(*CY_READS))
    assert in_a_child(lambda: admin.add_resource("doc:a") == 4) and in_a_child(lambda: admin.add_resource("doc:b") == 5)
    assert in_a_child(lambda: replica.close() is None)
    replica.wait_for(admin.add_resource("doc:c"))
    server.stop()
    # As uWSGI forks: from C, past Python's hooks.
    assert in_a_child(lambda: outcome(replica.allows, *CY_READS) is gacl.StaleError, ctypes.PyDLL(None).fork)

    def recovers():
        assert outcome(replica.allows, *CY_READS) is gacl.StaleError
        server.start()
        try:
            return until(lambda: outcome(replica.allows, *CY_READS) is False)
        finally:
            server.stop()

    assert in_a_child(recovers)


def test_both_workers_of_gunicorn_with_preload_follow_a_revoke(server, tmp_path):
    Path(tmp_path, "site_app.py").write_text(
        f"""
import os, gacl
replica = gacl.Replica.connect(max_staleness=2)
def app(request, respond):
    respond("200 OK", [])
    try:
        return [f"{{os.getpid()}} {{replica.allows(*{CY_READS})}}".encode()]
    except gacl.StaleError:
        return [f"{{os.getpid()}} stale".encode()]
"""
    )
    admin = gacl.Admin()
    admin.grant("user:cy", "viewer", "doc:roadmap")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [
            sys.executable,
            "-m",
            "gunicorn",
            "--preload",
            "--workers=2",
            f"--bind=fd://{listener.fileno()}",
            "site_app:app",
        ]
        gunicorn = subprocess.Popen(command, cwd=tmp_path, pass_fds=[listener.fileno()])
        client = httpx.Client(base_url=f"http://127.0.0.1:{listener.getsockname()[1]}", timeout=60, trust_env=False)
        answers = {}

        def both_say(expected):
            answers.update([client.get("/").text.split()])
            return list(answers.values()) == [expected] * 2

        try:
            until(lambda: both_say("True"))
            admin.revoke("user:cy", "viewer", "doc:roadmap")
            until(lambda: both_say("False"))
            server.stop()
            until(lambda: both_say("stale"))
            server.start()
            until(lambda: both_say("False"))
        finally:
            gunicorn.terminate()
        assert gunicorn.wait(60) == 0
