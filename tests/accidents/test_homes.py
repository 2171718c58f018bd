"""A home that is moved, read-only or on a full disk."""

import contextlib
import functools
import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from unittest import mock

import pytest

from orbitmix.client.mail import Home
from orbitmix.storage import locks, scrub
from tests.accidents.mail import post
from tests.compat.stored import RELEASES, restore
from tests.live.network import in_process

UNSHARE = ["unshare", "--map-root-user", "--mount"]


def with_own_mounts(test):
    """Runs the test in a process whose mounts nobody else sees. Those bind root too."""

    @functools.wraps(test)
    def outside(home):
        if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
            pytest.skip("no mount namespaces")
        code = f"import {__name__} as m; m.{test.__name__}.__wrapped__(m.Path({str(home)!r}))"
        command = [*UNSHARE, sys.executable, "-P", "-c", f"import sys; sys.path += ['.']; {code}"]
        result = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        assert result.returncode == 0, result.stderr.decode()

    return outside


def mount(*arguments):
    subprocess.run(["mount", *arguments], check=True)


def readings(home):
    commands = ["identity", "address"], ["contact", "list"], ["messages", "--json"]
    return [in_process(*command, "--home", home).stdout for command in commands]


def sent_ids(home):
    return [json.loads(line)["id"] for line in readings(home)[2].splitlines()]


@contextlib.contextmanager
def daemon_lock(home):
    """Commands then leave the provider, which is not running, alone."""
    with locks.hold(home / "daemon.lock", "taken"):
        yield


@with_own_mounts
def test_commands_that_only_read_work_in_a_read_only_home(home):
    def copy(name):
        subprocess.run(["cp", "-R", home, home.with_name(name)], check=True)
        return home.with_name(name)

    unused = copy("unused")
    with daemon_lock(home):
        post(home, "in the database")
        closed = copy("closed")
        with Home(home):
            post(home, "only in the log")
            killed, without_index = copy("killed"), copy("without_index")
            assert scrub(home)
            scrubbed, expected, ids = copy("scrubbed"), readings(home), sent_ids(home)
    (without_index / "messages.db-shm").unlink()
    old = [restore(each, "provider", home.parents[1] / each.name)[0] for each in RELEASES]
    mount("--bind", "-o", "ro", home.parents[1], home.parents[1])

    assert all(readings(each) == expected for each in (killed, without_index, scrubbed))
    assert len(ids) == 2
    assert (sent_ids(unused), sent_ids(closed)) == ([], ids[:1])
    assert all(sent_ids(testbed / "users/alice") for testbed in old)
    for command in ["recv"], ["send", "alice", "hello"], ["contact", "remove", "alice"]:
        result = in_process(*command, "--home", closed, check=False)
        assert (result.returncode, result.stdout) == (1, "")
        assert "read-only" in result.stderr.lower()


@with_own_mounts
def test_recv_hands_a_message_over_once_however_full_the_disk_is(home):
    post(home, data := bytes(range(256)) * 800, "large")
    (small := home.with_name("small")).mkdir()
    mount("-t", "tmpfs", "-o", "size=4m", "tmpfs", small)
    shutil.copytree(home, small, dirs_exist_ok=True)
    filler, printed = small / "filler", []
    with daemon_lock(small), mock.patch.object(Home, "fetch", return_value=True):
        expected = readings(small)
        filler.write_bytes(bytes(shutil.disk_usage(small).free))
        assert readings(small) == expected and len(sent_ids(small)) == 1
        while not printed:
            result = in_process("recv", "--home", small, "--count", 1, check=False)
            printed += result.stdout.splitlines()
            if result.returncode:
                assert not printed and not list(small.glob("received/*")), result.stderr
                assert "No space left" in result.stderr or "disk is full" in result.stderr
                subprocess.run(["truncate", "--size=-80K", filler], check=True)
    assert [path.read_bytes() for path in small.glob("received/*")] == [data]


def test_a_home_that_is_unpacked_elsewhere_says_what_to_do(home, tmp_path):
    post(home, "hello")
    with tarfile.open(tmp_path / "bob.tar", "w") as archive:
        archive.add(home, "elsewhere/deep/bob")
    subprocess.run(["tar", "xf", "bob.tar"], cwd=tmp_path, check=True)
    moved = tmp_path / "elsewhere/deep/bob"
    result = in_process("recv", "--home", moved, check=False)
    assert result.returncode == 2 and "moved" in result.stderr and 'network = "."' in result.stderr

    for name in "settings.toml", "roster.json":
        shutil.copy(home.parents[1] / name, moved)
    config = moved / "config.toml"
    config.write_text(config.read_text().replace('network = "../.."', 'network = "."'))
    assert in_process("recv", "--home", moved, "--count", 1).stdout == "bob: hello\n"
