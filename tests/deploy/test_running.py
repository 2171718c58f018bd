"""Hosts' folders at work on loopback addresses, and `down` beside a container."""

import contextlib
import json
import subprocess
import sys

import pytest

from orbitmix.storage import locks
from tests.live.network import eventually, orbitmix
from tests.testbeds import SMALL


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
@pytest.mark.long
def test_hosts_start_in_any_order_and_deliver(tmp_path):
    orbitmix("init", tmp_path, SMALL, "--hosts", "localhost,127.0.0.2")
    first, second = tmp_path / "hosts" / "localhost", tmp_path / "hosts" / "127.0.0.2"
    health = "health", "--config", second / "daemons" / "Sydney" / "config.toml"

    def status():
        return json.loads(orbitmix("status", tmp_path, "--json").stdout)

    with contextlib.ExitStack() as stack:
        for host in first, second:
            stack.callback(orbitmix, "down", host)
        orbitmix("up", second, "--detach")
        assert orbitmix(*health).stdout == "alive\n"
        absent = {each["name"] for each in status()["daemons"] if not each["alive"]}
        assert absent == {"emulator", "mixnode-1", "London", "alice"}
        orbitmix("send", "--home", second / "users" / "bob", "alice", "early")
        orbitmix("up", first, "--detach")
        mail = orbitmix("recv", "--home", first / "users" / "alice", "--count", 1, "--wait", 120)
        assert "early" in mail.stdout
        eventually(lambda: status()["ready"])
    assert orbitmix(*health, check=False).returncode == 1


def test_down_spares_a_process_whose_id_a_container_wrote(tmp_path):
    lock = tmp_path / "daemons" / "emulator" / "daemon.lock"
    lock.parent.mkdir(parents=True)
    lookalike = [sys.executable, "-c", "input()", "orbitmix", "emulator"]
    with subprocess.Popen(lookalike, stdin=subprocess.PIPE) as bystander:
        with locks.hold(lock, "taken"):
            lock.write_text(str(bystander.pid))
            result = orbitmix("down", tmp_path, check=False)
        bystander.communicate(b"\n")
    assert bystander.returncode == 0
    assert result.returncode == 1
    assert "cannot be stopped from here" in result.stderr
