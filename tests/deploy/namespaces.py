"""Network namespaces that stand in for machines. No route leads out of them."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path


def run(*command, check=True, **options):
    options = {"timeout": 900, "stdin": subprocess.DEVNULL} | options
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert not check or result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
    return result


def need(*programs):
    """These runs are asked for by name, so what they lack is a failure and not a skip."""
    missing = [program for program in programs if not shutil.which(program)]
    assert not missing, f"this run needs {', '.join(missing)}: see docs/guides/deployment.md"
    assert os.geteuid() == 0, "this run makes network namespaces, so it needs root"


class Namespace:
    def __init__(self, label):
        self.name = f"orbitmix-{os.getpid()}-{label}"
        self.etc = Path("/etc/netns") / self.name  # `ip netns exec` lays its files over /etc.
        self.prefix = "ip", "netns", "exec", self.name

    def ip(self, *words):
        run("ip", "-n", self.name, *words)

    def run(self, *command, **options):
        return run(*self.prefix, *command, **options)

    def make_switch(self, *addresses):
        self.ip("link", "add", "switch", "type", "bridge")
        self._bring_up("switch", addresses)

    def plug_in(self, host, port, *addresses):
        """Lays a cable from `port` of this namespace's switch to the namespace `host`."""
        self.ip("link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", host.name)
        self.ip("link", "set", port, "master", "switch", "up")
        host._bring_up("eth0", addresses)

    def _bring_up(self, device, addresses):
        for address in addresses:
            self.ip("address", "add", address, "dev", device, *["nodad"] * (":" in address))
        self.ip("link", "set", device, "up")

    def knows(self, names):
        """In place, so that processes already running see the change."""
        lines = [f"{address} {name}\n" for name, address in names.items()]
        (self.etc / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))


@contextlib.contextmanager
def namespace(label):
    space = Namespace(label)
    run("ip", "netns", "add", space.name)
    try:
        space.etc.mkdir(parents=True)
        (space.etc / "resolv.conf").write_text("nameserver 127.0.0.1\n")
        space.knows({})
        space.ip("link", "set", "lo", "up")
        yield space
    finally:
        shutil.rmtree(space.etc, ignore_errors=True)
        run("ip", "netns", "delete", space.name)
