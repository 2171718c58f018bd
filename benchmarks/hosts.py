"""A testbed that `init --hosts` spreads over four network namespaces, at the default settings.

It needs root, so it runs only when named. The figures are taken by this module again, run as a
program in a fifth namespace: the operator's, which holds the switch.
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.live import oneweb, up
from benchmarks.sizing import size_up
from benchmarks.talk import talk, users
from benchmarks.watch import watch
from orbitmix.deploy.monitor.health import check
from orbitmix.deploy.testbed import Testbed
from tests.deploy.namespaces import namespace, need
from tests.live.network import eventually, orbitmix

TARGETS = {"hosts_late": ("<", 0.01), "hosts_messages_lost": ("<=", 0)}

HOSTS = [f"192.0.2.{number}" for number in range(1, 5)]
PROVIDERS = 24
"""Enough to make mixnodes and providers busy, as those of the network to be sized would be."""
USERS, SECONDS = users(pairs=4), 60
_SETTLE_S = 10  # Until the first epochs' lookups are done.


def run() -> dict[str, float]:
    need("ip")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="orbitmix-bench-")))
        layout = "--providers", PROVIDERS, "--users", ",".join(USERS), "--hosts", ",".join(HOSTS)
        orbitmix("init", folder, oneweb(), *layout)
        operator = stack.enter_context(namespace("operator"))
        operator.make_switch("192.0.2.9/24")
        for number, host in enumerate(HOSTS):
            space = stack.enter_context(namespace(number))
            operator.plug_in(space, f"port{number}", f"{host}/24")
            stack.enter_context(up(Testbed(folder / "hosts" / host), *space.prefix))
        figures = json.loads(operator.run(sys.executable, "-m", __name__, folder).stdout)
    return {f"hosts_{name}": value for name, value in figures.items()} | size_up(figures)


def _measure(folder: Path) -> dict[str, float]:
    testbed, shares = Testbed(folder), [Testbed(folder / "hosts" / host) for host in HOSTS]
    homes = {d.name: d.folder for share in shares for d in share.daemons if d.role == "client"}
    with testbed.operator() as operator:
        eventually(lambda: not any(each.problems for each in check(testbed, operator)), 180, 1)
    time.sleep(_SETTLE_S)
    before, began_s = _switched_bytes(), time.monotonic()
    figures = watch(testbed, shares, lambda: talk(homes, SECONDS))
    mbps = 8e-6 * (_switched_bytes() - before) / (time.monotonic() - began_s)
    return figures | {"providers": PROVIDERS, "users": len(USERS), "between_hosts_mbps": mbps}


def _switched_bytes() -> int:
    ports = psutil.net_io_counters(pernic=True)
    return sum(counts.bytes_recv for name, counts in ports.items() if name.startswith("port"))


if __name__ == "__main__":
    print(json.dumps(_measure(Path(sys.argv[1]))))
