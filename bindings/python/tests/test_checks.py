import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
import yaml
from conftest import ROOT

import gacl

CONFORMANCE = ROOT.parent / "shared/conformance"


@pytest.fixture
def drive():
    with gacl.Replica.from_file(ROOT / "examples/drive.yaml") as replica:
        yield replica


def test_the_package_is_typed_and_installed_apart():
    assert (Path(gacl.__file__).parent / "py.typed").exists()
    assert not Path(gacl.__file__).is_relative_to(ROOT / "bindings")


@pytest.mark.skipif(not CONFORMANCE.is_dir(), reason="needs ../shared/conformance")
def test_the_conformance_data():
    count = 0
    for folder in ["level-2", "manuals", "phpgacl", "zend", "nearest", "deny-overrides"]:
        for path in (CONFORMANCE / folder).iterdir():
            replica = gacl.Replica.from_file(path)
            for test in (json.loads if path.suffix == ".json" else yaml.safe_load)(path.read_text())["tests"]:
                facts = {key: test[key] for key in ["now", "subject_groups", "resource_groups"] if key in test}
                for effect in ["allow", "deny"]:
                    actions = test.get(effect, [])
                    for action in [actions] if isinstance(actions, str) else actions:
                        decision = replica.check(test.get("subject"), action, test.get("resource"), **facts)
                        assert bool(decision) == (effect == "allow"), (path, test)
                        for key in test.keys() & {"rule", "value", "conflict"}:
                            assert getattr(decision, key) == test[key], (path, test)
                        count += 1
    assert count == 43_156


def test_checks_batches_lists_and_explanations(drive):
    assert drive.allows("user:ana", "delete", "doc:roadmap") is True
    assert not drive.check(None, "read")
    assert (
        drive.check("user:cy", "read", "doc:9", subject_groups={"team:design"}, resource_groups=["folder:plans"]).rule
        == "grant-2"
    )
    assert not drive.allows("link:k3v9", "read", "doc:roadmap", now=datetime(2030, 1, 1, tzinfo=UTC))
    checks = [
        ("user:ben", "write", "doc:roadmap"),
        ("user:ben", "write"),
        gacl.Check("user:ben", "write", "doc:9", resource_groups=["folder:plans"]),
    ]
    assert [bool(decision) for decision in drive.check_many(checks)] == [True, False, True]
    assert drive.check_many(checks)[0] == drive.check(*checks[0])
    assert drive.filter("user:ben", "read", iter(["doc:9", "doc:roadmap"])) == ["doc:roadmap"]
    assert list(drive.who("delete", "doc:roadmap")) == ["key:ana-cli", "user:ana"]
    assert drive.what("user:ben", "read", section="doc").names == ["doc:roadmap"]
    first = drive.can("user:ben", "doc:roadmap", page_size=3)
    assert [*first, *drive.can("user:ben", "doc:roadmap", page_token=first.next_page_token)] == [
        "comment",
        "create",
        "create_in",
        "read",
        "write",
    ]
    assert drive.explain("user:ben", "read", "comment:1").candidates[0]["resource_path"][-1] == "folder:plans"
    assert not drive.explain("user:cy", "read", "comment:1")


def test_conditions_read_what_is_passed():
    replica = gacl.Replica.from_policy(
        "rules: [{allow: x, subjects: '*', when: 'timestamp(context.at) < now && subject.attributes.n == 2'}]"
    )
    assert replica.allows("a", "x", context={"at": datetime(2020, 1, 1, tzinfo=UTC)}, subject_attributes={"n": 2})
    assert "no key" in replica.check("a", "x").condition_error


@pytest.mark.parametrize(
    "call",
    [
        lambda it: it.allows(7, "read"),
        lambda it: it.allows("a", None),
        lambda it: it.allows("a", "read", b"doc:1"),
        lambda it: it.allows("a", "read", subject_groups="team:design"),
        lambda it: it.allows("a", "read", contxt={}),
        lambda it: it.allows("a", "read", context=[1]),
        lambda it: it.allows("a", "read", context={"a": object()}),
        lambda it: it.allows("a", "read", context={"a": float("nan")}),
        lambda it: it.allows("a", "read", context={"a": datetime(2020, 1, 1)}),
        lambda it: it.check_many(["ab"]),
        lambda it: it.filter("a", "read", "doc:1"),
        lambda it: it.who("read", sectoin="user"),
        lambda it: it.wait_for("1"),
        lambda it: it.from_policy(7),
        lambda it: it.connect(realn="shop"),
        lambda it: gacl.Admin().acting_as(None),
        lambda it: gacl.Admin().grant("a", "read", "doc:1", acting_as="b"),
    ],
)
def test_a_wrong_argument_is_a_type_error(drive, call):
    with pytest.raises(TypeError):
        call(drive)


def test_errors_have_kinds(drive):
    with pytest.raises(gacl.InvalidArgumentError, match="wildcard"):
        drive.allows("user:*", "read")
    with pytest.raises(gacl.RejectedError, match="1:"):
        gacl.Replica.from_policy("rulez: []")
    with pytest.raises(gacl.UnavailableError):
        gacl.Replica.connect("unix:/nonexistent", connect_timeout=0.1)
    with pytest.raises(gacl.ConfigError, match="missing.pem"):
        gacl.Replica.connect("https://127.0.0.1:1", ca_cert=Path("missing.pem"))
    drive.close()
    with pytest.raises(gacl.ClosedError):
        drive.allows("user:ana", "read", "doc:roadmap")


@pytest.mark.parametrize(
    "call",
    [
        lambda it: it.allows("a\ud800", "read"),
        lambda it: it.check("a", "read", "doc:\udc80"),
        lambda it: it.allows("a", "read", context={"a": "\ud800"}),
        lambda it: it.check_many([("a", "\udc80")]),
        lambda it: it.what("\ud800x", "read"),
        lambda it: it.from_policy("subjects: [\ud800]"),
        lambda it: gacl.Admin().grant("\ud800", "read", "doc:1"),
    ],
)
def test_half_a_surrogate_pair_is_an_invalid_argument(drive, call):
    with pytest.raises(gacl.InvalidArgumentError):
        call(drive)
