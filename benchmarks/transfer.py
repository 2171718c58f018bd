"""An 8 MiB file from `send` to `recv`, through real daemons, with cover. It needs Linux's /proc.

The time is set against that of the file's slots: its bytes, in full chunks, at the rate of all
slots that are not loops. So sealing, padding, parity, receipt requests, the way through the mixes
and the commands' own work all count against it. Memory is the kernel's record of each process's
peak resident size, which misses no short peak.
"""

import json
import math
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.live import new_testbed, oneweb, running, totals
from orbitmix.delivery import Capacity
from orbitmix.deploy.testbed import Testbed
from orbitmix.settings import CONFIG_FILE, load_config

TARGETS = {
    "transfer_slot_ratio": ("<=", 1.2),
    "transfer_memory_mb": ("<=", 32),
    "transfer_time_ratio": ("<=", 10),
    "transfer_memory_ratio": ("<=", 10),
}

LARGE_BYTES = 8 << 20
SETTINGS = ("traffic.rate=200", "traffic.strict=false")
# A command reports its own peak: the one that `wait` gives would include ours, from before `exec`.
COMMAND = """
import atexit, pathlib, runpy, sys
atexit.register(lambda: sys.stderr.write(pathlib.Path("/proc/self/status").read_text()))
runpy.run_module("orbitmix", run_name="__main__")
"""


class Measured(NamedTuple):
    took_s: float
    slots_s: float
    grown_mb: float
    """Summed over providers and client daemons."""
    send_mb: float
    recv_mb: float
    packets_per_chunk: float


def run() -> dict[str, float]:
    small, large = measure(LARGE_BYTES // 10), measure(LARGE_BYTES)
    return {
        "transfer_slot_ratio": large.took_s / large.slots_s,
        "transfer_memory_mb": large.grown_mb,
        "transfer_time_ratio": large.took_s / small.took_s,
        "transfer_memory_ratio": large.grown_mb / small.grown_mb,
        "transfer_large_s": large.took_s,
        "transfer_slots_s": large.slots_s,
        "transfer_packets_per_chunk": large.packets_per_chunk,
        "transfer_send_peak_mb": large.send_mb,
        "transfer_recv_peak_mb": large.recv_mb,
        "transfer_small_send_peak_mb": small.send_mb,
        "transfer_small_recv_peak_mb": small.recv_mb,
    }


def measure(size: int) -> Measured:
    with new_testbed(oneweb(), SETTINGS) as testbed, running(testbed):
        time.sleep(10)  # Until the providers have measured the loss.
        pids = {d.local_pid for d in testbed.daemons if d.role in ("provider", "client")}
        daemons = [Path(f"/proc/{pid}") for pid in pids]
        for daemon in daemons:
            (daemon / "clear_refs").write_text("5")  # The peak starts again from the present size.
        before_mb = sum(_peak_mb((daemon / "status").read_text()) for daemon in daemons)
        took_s, send_mb, recv_mb = _transfer(testbed, os.urandom(size))
        grown_mb = sum(_peak_mb((daemon / "status").read_text()) for daemon in daemons) - before_mb
        sent, config = totals(testbed), load_config(testbed.home("alice") / CONFIG_FILE, "client")
    chunks = math.ceil(size / Capacity.of(config.geometry).chunk_bytes)
    traffic = config.settings.traffic
    slots_s = chunks / (traffic.rate * (1 - traffic.loop_share))
    packets = sent["chunks_sent"] + sent["polls_sent"]
    return Measured(took_s, slots_s, grown_mb, send_mb, recv_mb, packets / chunks)


def _transfer(testbed: Testbed, data: bytes) -> tuple[float, float, float]:
    """The time from the start of `send` to the end of `recv`, and the peak of each."""
    (file := testbed.folder / "file").write_bytes(data)
    began_s = time.monotonic()
    _, send_mb = _command("send", "--home", testbed.home("alice"), "bob", "--file", file)
    waiting = "--count", "1", "--wait", "900", "--json"
    printed, recv_mb = _command("recv", "--home", testbed.home("bob"), *waiting)
    took_s = time.monotonic() - began_s
    if Path(json.loads(printed)["path"]).read_bytes() != data:
        raise RuntimeError("the file arrived altered")
    return took_s, send_mb, recv_mb


def _command(*arguments: str | Path) -> tuple[str, float]:
    line = [sys.executable, "-c", COMMAND, *arguments]
    result = subprocess.run(line, capture_output=True, text=True, check=False)
    if result.returncode:
        raise RuntimeError(f"{arguments[0]} failed: {result.stderr.partition('Name:')[0]}")
    return result.stdout, _peak_mb(result.stderr)


def _peak_mb(status: str) -> float:
    (kib,) = re.findall(r"VmHWM:\s*(\d+) kB", status)
    return int(kib) * 1024 / 1e6
