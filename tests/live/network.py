"""Real daemons on real sockets, driven through the command line as a user would."""

import contextlib
import io
import json
import subprocess
import sys
import time
from unittest import mock

import pytest

from orbitmix import cli

ORBITMIX = [sys.executable, "-P", "-m", "orbitmix"]


def orbitmix(*arguments, check=True, **options):
    """Runs a command; its output is text."""
    command = [*ORBITMIX, *map(str, arguments)]
    options.setdefault("timeout", 300)
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert not check or result.returncode == 0, result.stderr
    return result


def in_process(*arguments, check=True):
    """As `orbitmix`, without the second that a new Python takes. Not for threads, nor for commands
    that handle signals."""
    words = ["orbitmix", *map(str, arguments)]
    streams = {name: io.TextIOWrapper(io.BytesIO(), "utf-8") for name in ("stdout", "stderr")}
    with mock.patch.multiple(sys, argv=words, **streams), pytest.raises(SystemExit) as ended:
        cli.main()
    for stream in streams.values():
        stream.seek(0)
    printed = [stream.read() for stream in streams.values()]
    result = subprocess.CompletedProcess(words, ended.value.code or 0, *printed)
    assert not check or result.returncode == 0, result.stderr
    return result


def eventually(condition, within_s=60, step_s=0.2):
    deadline_s = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still not so after {within_s} s"
        time.sleep(step_s)
    return value


class Network:
    def __init__(self, folder, *assignments, constellation="oneweb", options=()):
        self.folder = folder
        sets = [word for assignment in assignments for word in ("--set", assignment)]
        in_process("init", folder, constellation, *options, *sets)

    def up(self):
        orbitmix("up", self.folder, "--detach")

    def down(self):
        orbitmix("down", self.folder)

    def home(self, user):
        return self.folder / "users" / user

    def status(self):
        return json.loads(in_process("status", self.folder, "--json").stdout)

    def daemons(self, role=None):
        return [each for each in self.status()["daemons"] if role in (None, each["role"])]

    def total(self, counter, role=None):
        return sum(each["counters"].get(counter, 0) for each in self.daemons(role))

    def send(self, user, *arguments, **options):
        result = orbitmix("send", "--home", self.home(user), "--json", *arguments, **options)
        return json.loads(result.stdout)

    def recv(self, user, *arguments):
        result = orbitmix("recv", "--home", self.home(user), "--json", *arguments)
        return [json.loads(line) for line in result.stdout.splitlines()]


@contextlib.contextmanager
def running(folder, *assignments, **options):
    network = Network(folder, *assignments, **options)
    try:
        network.up()
        yield network
    finally:
        network.down()
