"""What a live testbed does in a stretch of time, and what its processes take for it."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence

import psutil

from benchmarks.live import stolen_s, totals
from orbitmix.deploy.testbed import Testbed
from orbitmix.storage import locks
from orbitmix.transport import Clock

SHED = [
    "dropped_shed",
    "dropped_queue_full",
    "dropped_overdue",
    "dropped_send_failed",
    "dropped_socket_buffer_full",
    "slots_missed",
]
_WEIGH_EVERY_S = 20.0


def watch(
    testbed: Testbed, shares: Sequence[Testbed], meanwhile: Callable[[], dict[str, float] | None]
) -> dict[str, float]:
    """`shares` are the folders that `up` runs. The figures include those of `meanwhile`."""
    roles = {daemon.local_pid: daemon.role for share in shares for daemon in share.daemons}
    roles |= {locks.holder(share.lock): "up" for share in shares}
    processes = {psutil.Process(pid): role for pid, role in roles.items()}
    before, cpu_before_s, began_s = totals(testbed), _cpu_s(processes), time.monotonic()
    stolen_before_s, clock = stolen_s(), Clock()
    with _weighing(processes) as weights:
        own = meanwhile() or {}
    cpu_s, took_s = _cpu_s(processes), time.monotonic() - began_s
    stolen_cores, after = (stolen_s() - stolen_before_s) / took_s, totals(testbed)
    clock.compare()
    if clock.stepped:
        raise RuntimeError("the clock jumped, so the daemons began to count afresh: run it again")

    def per_s(name: str) -> float:
        return (after.get(name, 0) - before.get(name, 0)) / took_s

    cores = {f"{role}_cores": (cpu_s[role] - cpu_before_s[role]) / took_s for role in cpu_s}
    packets = per_s("packets_sent") + per_s("mixnode.loops_sent")
    # A packet that is late on several of its links counts several times, so this errs high.
    late = per_s("late") + sum(map(per_s, SHED))
    figures = {
        "late": late / packets,
        "slots_missed": per_s("slots_missed") / packets,
        "late_hops": late / per_s("link_sent"),
        "loops_lost": per_s("loops_lost") / (per_s("loops_lost") + per_s("loops_returned")),
        "satellites": len(testbed.roster.satellites),
        "processes": len(processes),
        "packets_per_s": packets,
        "hops_per_s": per_s("link_sent"),
        "mixed_per_s": per_s("mixed"),
        "stock_misses": per_s("stock_misses") / packets,
        "lookups_per_s": per_s("directory.pir_queries"),
        "memory_mb": max(weights) / 1e6,
        "cores": sum(cores.values()),
        "stolen_cores": stolen_cores,
    }
    return figures | cores | own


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
