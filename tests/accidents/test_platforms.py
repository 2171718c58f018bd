"""What Python, SQLite and the system do otherwise than one would think."""

import ast
import errno
import fcntl
import os
import re
import socket
from contextlib import closing
from pathlib import Path

import pytest

from orbitmix.storage import open_database, write_whole
from orbitmix.transport import resolve
from tests.test_layout import PARTS, ROOT


@pytest.fixture(scope="module")
def sources():
    paths = [path for folder in ["orbitmix", *PARTS] for path in (ROOT / folder).rglob("*.py")]
    return {path.relative_to(ROOT): path.read_text() for path in paths}


def test_no_query_has_numbered_placeholders(sources):
    """Python 3.12.0 to 3.12.3 take them for named ones, and warn."""
    for path, source in sources.items():
        for node in ast.walk(ast.parse(source)) if re.search(r"\?\d", source) else ():
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not re.search(r"[ (=,]\?\d", node.value), f"{path}:{node.lineno}"


@pytest.mark.parametrize(
    ("call", "allowed"),
    [("os.fsync(", [Path("orbitmix/storage/_files.py")]), ('.encode("idna")', [])],
)
def test_no_other_file_makes_a_call_that_misleads(sources, call, allowed):
    assert [path for path, source in sources.items() if call in source] == allowed


@pytest.mark.parametrize("supported", [True, False])
def test_writes_ask_macos_for_a_full_sync(tmp_path, monkeypatch, supported):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError(errno.ENOTSUP, "not supported")

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    write_whole(tmp_path / "letter", b"text")
    assert calls == ([51] if supported else [51, "fsync"]) * 2  # The file, and then its folder.
    with closing(open_database(tmp_path / "a.db", "SELECT 1")) as db:
        assert db.execute("PRAGMA fullfsync").fetchone() == (1,)


def test_a_host_is_looked_up_by_its_own_name(monkeypatch):
    known = {"xn--strae-oqa.example": "127.0.0.2", "strasse.example": "127.0.0.3"}

    def look_up(host, *options):
        return [(socket.AF_INET, 0, 0, "", (known[host.encode("idna").decode()], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    assert resolve("straße.example")[1] == "127.0.0.2"
