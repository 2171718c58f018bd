"""`send` loses nothing of what it is given, or says so."""

import json
import os
import subprocess
from random import Random
from unittest import mock

import pytest

from orbitmix.simulation._world import World
from orbitmix.storage import locks
from tests.live.network import in_process
from tests.testbeds import TINY, make_testbed


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    light = "traffic.rate=10", "mix.loop_rate=0", "paths.mixes=1"
    limits = "limits.message_bytes=1000", "limits.outbox_messages=3"
    testbed = make_testbed(tmp_path_factory.mktemp("send"), *light, *limits, constellation=TINY)
    with World(testbed) as world, locks.hold(testbed.home("alice") / "daemon.lock", "taken"):
        yield world.ready()


def send(world, *arguments):
    home = world.testbed.home("alice")
    with mock.patch("time.time", lambda: world.now_s):
        return in_process("send", "--home", home, "bob", *arguments, check=False)


def files(folder, *sizes):
    made = {f"file{at}": Random(at).randbytes(size) for at, size in enumerate(sizes)}
    for name, data in made.items():
        (folder / name).write_bytes(data)
    return made, [word for name in made for word in ("--file", folder / name)]


def arrivals(world, result):
    ids = [json.loads(line)["id"] for line in result.stdout.splitlines()]
    assert all(world.settle("alice", bytes.fromhex(each)).state == "delivered" for each in ids)
    by_id = {message.id: message for message in world.receive("bob", len(ids))}
    return [(by_id[each].name, by_id[each].data) for each in ids]


@pytest.mark.parametrize("sizes", [[10], [300, 0, 20]])
def test_every_file_arrives_and_has_its_line(world, tmp_path, sizes):
    made, options = files(tmp_path, *sizes)
    result = send(world, *options, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    assert arrivals(world, result) == list(made.items())


def test_one_bad_file_stops_all_before_any_is_sent(world, tmp_path):
    _, options = files(tmp_path, 10, 1001)
    for given, complaint in (options, "file1: the"), ([*options[:2], "--file", "no"], "read no"):
        result = send(world, *given)
        assert (result.returncode, result.stdout) == (2, "") and complaint in result.stderr


def test_files_that_a_full_outbox_refuses_are_named(world, tmp_path):
    made, options = files(tmp_path, 1, 2, 3, 4)
    result = send(world, *options, "--json")
    assert result.returncode == 1 and f"did not send {options[-1]}: " in result.stderr
    assert arrivals(world, result) == list(made.items())[:3]


@pytest.fixture
def give_input():
    """Puts a file in the place of this process's standard input."""
    own = os.dup(0)
    yield lambda file: os.dup2(file.fileno(), 0)
    os.dup2(own, 0)
    os.close(own)


@pytest.mark.parametrize("source", ["pipe", "file"])
@pytest.mark.parametrize("waiting", [b"", b"the next line\n"])
def test_input_that_is_ignored_is_reported_and_left(world, tmp_path, give_input, source, waiting):
    reader, writer = os.pipe()
    (tmp_path / "input").write_bytes(waiting)
    with os.fdopen(reader, "rb") as pipe, (tmp_path / "input").open("rb") as file:
        os.write(writer, waiting)  # It stays open, as a script's idle input does.
        give_input(pipe if source == "pipe" else file)
        results = send(world, "cy", "--json"), send(world, *files(tmp_path, 5)[1], "--json")
        os.close(writer)
    for result in results:
        assert result.returncode == 0
        assert ("standard input is ignored" in result.stderr) == bool(waiting)
        world.settle("alice", bytes.fromhex(json.loads(result.stdout)["id"]))
    assert len(world.receive("bob", 2)) == 2
    assert subprocess.run(["cat"], capture_output=True).stdout == waiting


def test_input_that_is_the_file_is_not_reported(world, tmp_path, give_input):
    (tmp_path / "input").write_bytes(b"text")
    with (tmp_path / "input").open("rb") as file:
        give_input(file)
        result = send(world, "--file", "/dev/stdin", "--json")
    assert result.stderr == "" and arrivals(world, result) == [("stdin", b"text")]
