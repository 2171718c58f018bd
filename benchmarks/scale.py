"""The paper's set-up, live: 50 providers at 5 packets a second, with PIR and mix loops.

Key epochs are as long as the run, so that every run holds one rotation, whenever it starts.
"""

import os
import time

import psutil

from benchmarks.live import new_testbed, oneweb, running, totals

TARGETS = {"paper_scale_late": ("<", 0.01)}

SETTINGS = ["traffic.rate=5", "mix.key_epoch_s=300"]
SECONDS = float(os.environ.get("ORBITMIX_SCALE_SECONDS", 300))
SHED = [
    "dropped_shed",
    "dropped_queue_full",
    "dropped_overdue",
    "dropped_send_failed",
    "slots_missed",
]


def run() -> dict[str, float]:
    with new_testbed(oneweb(), SETTINGS, providers=50) as testbed, running(testbed):
        processes = [psutil.Process(daemon.local_pid) for daemon in testbed.daemons]
        before, cpu_before_s = totals(testbed), _cpu_s(processes)
        time.sleep(SECONDS)
        cpu_s, after = _cpu_s(processes) - cpu_before_s, totals(testbed)
        memory = sum(process.memory_info().rss for process in processes)

    def grown(name: str) -> int:
        return after.get(name, 0) - before.get(name, 0)

    packets = grown("packets_sent") + grown("mixnode.loops_sent")
    # A packet that is late on several of its links counts several times, so this errs high.
    late = grown("late") + sum(map(grown, SHED))
    return {
        "paper_scale_late": late / packets,
        "paper_scale_late_hops": late / grown("link_sent"),
        "paper_scale_loops_lost": grown("loops_lost")
        / (grown("loops_lost") + grown("loops_returned")),
        "paper_scale_satellites": len(testbed.roster.satellites),
        "paper_scale_packets_per_s": packets / SECONDS,
        "paper_scale_hops_per_s": grown("link_sent") / SECONDS,
        "paper_scale_lookups_per_s": grown("directory.pir_queries") / SECONDS,
        "paper_scale_cores": cpu_s / SECONDS,
        "paper_scale_memory_gb": memory / 1e9,
    }


def _cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)
