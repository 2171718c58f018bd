"""A testbed over three network namespaces: `make hosts`. The name keeps it out of the suite."""

import contextlib
import json
import shutil

import pytest

from tests.deploy.namespaces import namespace, need
from tests.live.network import ORBITMIX, eventually, orbitmix

NAMED, IPV4, IPV6 = "alpha.test", "192.0.2.2", "2001:db8::3"
HOSTS = NAMED, IPV4, IPV6


class Machines:
    """Three hosts on a bridge. The operator sits where the bridge is."""

    def __init__(self, stack, folder):
        self.operator = stack.enter_context(namespace("operator"))
        self.spaces, self.folders, self.net = {}, {}, folder / "net"
        self.operator.make_switch(*_addresses(9))
        orbitmix("init", self.net, "--hosts", ",".join(HOSTS), "--set", "testbed.busy=true")
        for number, host in enumerate(HOSTS, 1):
            space = self.spaces[host] = stack.enter_context(namespace(number))
            self.operator.plug_in(space, f"port{number}", *_addresses(number))
            share = self.net / "hosts" / host.replace(":", "_")
            self.folders[host] = shutil.move(share, folder / f"host-{number}")
            stack.callback(self.on, host, "down", self.folders[host])
        self.publish({NAMED: "192.0.2.1"})

    def publish(self, names):
        for space in self.operator, *self.spaces.values():
            space.knows(names)

    def plug(self, host, plugged):
        master = ("master", "switch") if plugged else ("nomaster",)
        self.operator.ip("link", "set", f"port{HOSTS.index(host) + 1}", *master)

    def on(self, host, *arguments):
        return self.spaces[host].run(*ORBITMIX, *arguments).stdout

    def operate(self, command, *arguments):
        return self.operator.run(*ORBITMIX, command, self.net, *arguments).stdout

    def problems(self, seen_from=None):
        """What keeps daemons from working. Alarms are left out, since they outlast a partition."""
        status = (seen_from or self.operator).run(*ORBITMIX, "status", self.net, "--json")
        daemons = json.loads(status.stdout)["daemons"]
        return {each["name"]: each["problems"] for each in daemons if each["problems"]}

    def user(self, name, command, *arguments):
        host = {"alice": IPV6, "bob": NAMED}[name]
        home = self.folders[host] / "users" / name
        printed = self.on(host, command, "--home", home, "--json", *arguments)
        return [json.loads(line) for line in printed.splitlines()]

    def texts(self, name, count=0):
        wait = ("--count", count, "--wait", 180) if count else ()
        return sorted(message["text"] for message in self.user(name, "recv", *wait))


def _addresses(number):
    return f"192.0.2.{number}/24", f"2001:db8::{number}/64"


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    need("ip")
    with contextlib.ExitStack() as stack:
        machines = Machines(stack, tmp_path_factory.mktemp("hosts"))
        for host in reversed(HOSTS):  # The emulator, which all the others wait for, comes last.
            machines.on(host, "up", machines.folders[host], "--detach")
        yield machines


@pytest.fixture(autouse=True)
def all_is_well(machines):
    eventually(lambda: not machines.problems(), within_s=180, step_s=2)


def test_a_message_crosses_hosts_known_by_name_ipv4_and_ipv6(machines):
    (sent,) = machines.user("alice", "send", "bob", "across", "--wait", 120)
    assert sent["state"] == "delivered"
    assert machines.texts("bob", 1) == ["across"]


def test_the_operator_injects_faults_from_a_fourth_machine(machines):
    assert "is down" in machines.operate("fault", "cut", "--satellite", 17)
    assert machines.operate("fault", "restore", "--satellite", 17).strip() == "no faults"


def test_what_was_sent_during_a_partition_arrives_once_after_it(machines):
    machines.plug(NAMED, False)
    try:
        machines.user("alice", "send", "bob", "inwards")
        machines.user("bob", "send", "alice", "outwards")
        problems = eventually(
            lambda: (found := machines.problems()).get("London") and found, 180, 2
        )
        assert "no answer" in problems["Sydney"][0]
        assert machines.texts("bob") == machines.texts("alice") == []
    finally:
        machines.plug(NAMED, True)
    assert machines.texts("bob", 1) == ["inwards"]
    assert machines.texts("alice", 1) == ["outwards"]
    assert machines.texts("bob") == machines.texts("alice") == []


def test_a_host_is_found_again_at_a_new_address(machines):
    machines.publish({})
    machines.spaces[NAMED].ip("address", "delete", "192.0.2.1/24", "dev", "eth0")
    assert machines.problems()["Sydney"] == [f"cannot find the host {NAMED}"]
    machines.user("alice", "send", "bob", "moved")
    machines.spaces[NAMED].ip("address", "add", "192.0.2.101/24", "dev", "eth0")
    machines.publish({NAMED: "192.0.2.101"})
    assert machines.texts("bob", 1) == ["moved"]
    eventually(lambda: not machines.problems(), within_s=180, step_s=2)


def test_the_operator_may_sit_on_the_first_host_whose_own_name_is_loopback(machines):
    """As on Debian."""
    first = machines.spaces[NAMED]
    known = (first.etc / "hosts").read_text()
    first.knows({NAMED: "127.0.1.1"})
    try:
        assert machines.problems(seen_from=first) == {}
    finally:
        (first.etc / "hosts").write_text(known)
