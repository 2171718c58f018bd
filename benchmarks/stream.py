"""Real curl through `proxy` and `expose`, with real daemons on Iridium and the default privacy."""

import contextlib
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil

from benchmarks.live import new_testbed, running, stolen_s, totals
from orbitmix.delivery import Capacity, cycle_s
from orbitmix.deploy.testbed import Testbed
from orbitmix.settings import CONFIG_FILE, load_config
from tests.live.tunnels import command, web_server

TARGETS = {
    "stream_first_byte_s": ("<=", 4),
    "stream_efficiency": (">=", 0.7),
    "stream_bytes_per_s": (">=", 100_000),
}

RATE = 500
SIZE = 2_000_000
TARGETS_ASKED, DOWNLOADS = 5, 3
_PAGES = {"/small": b"hello\n", "/large": os.urandom(SIZE)}
_DOWNLOADING_S = 40  # No further download begins after this.
_SETTLE_S = 5  # Until the proxy has its spare streams, as it has by the time a person types.


def run() -> dict[str, float]:
    """Each time is curl's own, from its start. Each request is a new process and connection."""
    with _proxied([]) as (_, proxy, ports):
        pairs = [[_curl(proxy, port, "/small")[0] for _ in range(2)] for port in ports]
    first_s, again_s = zip(*pairs, strict=True)
    with _proxied([f"traffic.rate={RATE}"]) as (testbed, proxy, ports):
        _curl(proxy, ports[0], "/small")
        began_s, cpu_s, took_s = time.monotonic(), _cpu_s(testbed), []
        stolen_before_s = stolen_s()
        while len(took_s) < DOWNLOADS and time.monotonic() < began_s + _DOWNLOADING_S:
            took_s.append(_curl(proxy, ports[0], "/large")[1])
        cores = (_cpu_s(testbed) - cpu_s) / (time.monotonic() - began_s)
        stolen_cores = (stolen_s() - stolen_before_s) / (time.monotonic() - began_s)
        capacity, counted = _slot_bytes_per_s(testbed), totals(testbed)
    goodput = SIZE / statistics.median(took_s)
    return {
        "stream_first_byte_s": statistics.median(again_s),
        "stream_first_byte_new_target_s": statistics.median(first_s),
        "stream_efficiency": goodput / capacity,
        "stream_bytes_per_s": goodput,
        "stream_slot_bytes_per_s": capacity,
        # The cover alone is heavy at this rate. These show whether the machine kept up.
        "stream_cores": cores,
        "stream_stolen_cores": stolen_cores,
        "stream_slots_missed_share": counted.get("slots_missed", 0) / counted["packets_sent"],
        "stream_late_share": counted.get("late", 0) / counted["link_sent"],
    }


def _cpu_s(testbed: Testbed) -> float:
    return sum(sum(psutil.Process(d.local_pid).cpu_times()[:2]) for d in testbed.daemons)


def _slot_bytes_per_s(testbed: Testbed) -> float:
    """The whole payload of every packet that goes from one provider to the other but loops: its
    one-way slots, its round trips, and its answers to the other one. Headers count as payload."""
    config = load_config(testbed.home("bob") / CONFIG_FILE, "client")
    room = Capacity.of(config.geometry)
    each_s = cycle_s(config.settings, len(config.roster.provider_nodes), RATE)
    return (room.one_way_bytes + room.round_trip_bytes + room.answer_bytes) / each_s


@contextlib.contextmanager
def _proxied(assignments: list[str]) -> Iterator[tuple[Testbed, int, list[int]]]:
    with contextlib.ExitStack() as stack:
        testbed = stack.enter_context(new_testbed("iridium", assignments, providers=2))
        stack.enter_context(running(testbed))
        ports = [stack.enter_context(web_server(_PAGES)) for _ in range(TARGETS_ASKED)]
        allowed = [f"--allow=127.0.0.1:{port}" for port in ports]
        stack.enter_context(command("expose", testbed.home("bob"), *allowed))
        proxy = stack.enter_context(command("proxy", testbed.home("alice"), "bob", "--port=0"))
        time.sleep(_SETTLE_S)
        yield testbed, proxy.port, ports


def _curl(proxy: int, port: int, path: str) -> tuple[float, float]:
    """The seconds until the first byte, and until the last. A failure takes for ever."""
    result = subprocess.run(
        [
            *("curl", "-sS", "--fail", "--max-time", "60", "--noproxy", ""),
            *("--proxy", f"socks5h://127.0.0.1:{proxy}", f"http://127.0.0.1:{port}{path}"),
            *("--write-out", "%{stderr}%{time_starttransfer} %{time_total}"),
        ],
        capture_output=True,
        check=False,
    )
    if result.returncode:
        print(result.stderr.decode().splitlines()[0], file=sys.stderr)
        return math.inf, math.inf
    if result.stdout != _PAGES[path]:
        raise RuntimeError("the page arrived altered")
    first_s, last_s = map(float, result.stderr.split())
    return first_s, last_s
