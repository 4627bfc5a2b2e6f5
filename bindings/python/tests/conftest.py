"""A real server. GACL_BINARY names the program, which is otherwise the workspace's debug build."""

import json
import os
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
BINARY = os.environ.get("GACL_BINARY", ROOT / "target/debug/gacl")


class Server:
    def __init__(self, folder):
        self.folder, self.url = folder, f"unix:{folder}/grpc"
        self.token = self.run("token", "add", "tests", "--scopes", "admin", "--tokens", "tokens").strip()
        self.start()

    def run(self, *arguments):
        return subprocess.check_output([BINARY, *arguments], cwd=self.folder, text=True)

    def start(self):
        options = ["--listen", self.url, "--http", "off", "--tokens", "tokens", "--log", "error"]
        command = [BINARY, "serve", "--json", "--policy", ROOT / "examples/drive.yaml", *options]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE)
        assert json.loads(self.process.stdout.readline())["grpc"] == self.url

    def stop(self):
        self.process.kill()
        self.process.communicate()


@pytest.fixture
def server(tmp_path_factory, monkeypatch):
    server = Server(tmp_path_factory.mktemp("gacl"))
    monkeypatch.setenv("GACL_SERVER", server.url)
    monkeypatch.setenv("GACL_TOKEN", server.token)
    yield server
    if server.process.poll() is None:
        server.stop()


# Each driver, and the variable that has the rest of its URL.
DRIVERS = {
    "psycopg": ("postgresql+psycopg", "TEST_POSTGRES"),
    "psycopg2": ("postgresql+psycopg2", "TEST_POSTGRES"),
    "asyncpg": ("postgresql+asyncpg", "TEST_POSTGRES"),
    "mariadb": ("mariadb+pymysql", "TEST_MARIADB"),
    "mysql": ("mysql+pymysql", "TEST_MYSQL"),
}


def database_url(driver):
    if driver == "sqlite":
        return "sqlite://"
    scheme, variable = DRIVERS[driver]
    if variable not in os.environ:
        pytest.skip(f"needs a database, with what follows :// in {variable}")
    return f"{scheme}://{os.environ[variable]}"


def until(attempt):
    """For states that announce themselves by no event."""
    deadline = time.monotonic() + 60
    while not (value := attempt()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def outcome(call, *arguments):
    """What a call returns, or the class of what it raises."""
    try:
        return call(*arguments)
    except Exception as error:
        return type(error)
