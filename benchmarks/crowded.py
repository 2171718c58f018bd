"""Watches a live testbed of the paper's size, as `orbitmix up` runs it.

Key epochs are as long as the run, so that every run holds one rotation, whenever it starts.
"""

import contextlib
import os
import subprocess
import threading
import time
from collections.abc import Callable, Iterator

import psutil

from benchmarks.live import new_testbed, oneweb, totals
from orbitmix.deploy.supervisor import ORBITMIX
from orbitmix.deploy.testbed import Testbed
from orbitmix.storage import locks

SECONDS = float(os.environ.get("ORBITMIX_SCALE_SECONDS", 300))
SHED = [
    "dropped_shed",
    "dropped_queue_full",
    "dropped_overdue",
    "dropped_send_failed",
    "dropped_socket_buffer_full",
    "slots_missed",
]
_WEIGH_EVERY_S = 20.0


def crowded(
    assignments: list[str], users: list[str], meanwhile: Callable[[Testbed, float], None]
) -> dict[str, float]:
    """`meanwhile` lasts for at least the seconds that it is given."""
    assignments = ["mix.key_epoch_s=300", *assignments]
    with new_testbed(oneweb(), assignments, 50, users) as testbed, _up(testbed) as processes:
        before, cpu_before_s, began_s = totals(testbed), _cpu_s(processes), time.monotonic()
        with _weighing(processes) as weights:
            meanwhile(testbed, SECONDS)
        cpu_s, took_s = _cpu_s(processes), time.monotonic() - began_s
        after = totals(testbed)

    def grown(name: str) -> int:
        return after.get(name, 0) - before.get(name, 0)

    def spent_s(role: str) -> float:
        return cpu_s[role] - cpu_before_s[role]

    packets = grown("packets_sent") + grown("mixnode.loops_sent")
    # A packet that is late on several of its links counts several times, so this errs high.
    late = grown("late") + sum(map(grown, SHED))
    return {
        "late": late / packets,
        "late_hops": late / grown("link_sent"),
        "loops_lost": grown("loops_lost") / (grown("loops_lost") + grown("loops_returned")),
        "satellites": len(testbed.roster.satellites),
        "processes": len(processes),
        "packets_per_s": packets / took_s,
        "hops_per_s": grown("link_sent") / took_s,
        "lookups_per_s": grown("directory.pir_queries") / took_s,
        "memory_mb": max(weights) / 1e6,
        "memory_gb": max(weights) / 1e9,
        "cores": sum(map(spent_s, cpu_s)) / took_s,
    } | {f"{role}_cores": spent_s(role) / took_s for role in cpu_s}


@contextlib.contextmanager
def _up(testbed: Testbed) -> Iterator[dict[psutil.Process, str]]:
    """Gives every process with its role, the supervisor too."""
    subprocess.run(
        [*ORBITMIX, "up", testbed.folder, "--detach"], check=True, stdout=subprocess.PIPE
    )
    try:
        roles = {daemon.local_pid: daemon.role for daemon in testbed.daemons}
        roles[locks.holder(testbed.lock)] = "up"
        yield {psutil.Process(pid): role for pid, role in roles.items()}
    finally:
        subprocess.run([*ORBITMIX, "down", testbed.folder], check=True, stdout=subprocess.PIPE)


@contextlib.contextmanager
def _weighing(processes: dict[psutil.Process, str]) -> Iterator[list[int]]:
    """The proportional set size of them all, now and then and at the end."""
    weights, done = [], threading.Event()

    def weigh() -> None:
        while not done.is_set():
            done.wait(_WEIGH_EVERY_S)
            weights.append(sum(process.memory_full_info().pss for process in processes))

    (thread := threading.Thread(target=weigh)).start()
    try:
        yield weights
    finally:
        done.set()
        thread.join()


def _cpu_s(processes: dict[psutil.Process, str]) -> dict[str, float]:
    spent_s = dict.fromkeys(processes.values(), 0.0)
    for process, role in processes.items():
        spent_s[role] += sum(process.cpu_times()[:2])
    return spent_s
