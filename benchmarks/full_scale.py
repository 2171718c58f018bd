"""The paper's 631 satellites and 50 providers at the default rate, while ten pairs talk.

`ORBITMIX_SCALE_RATE` gives another rate, to find the one that a machine keeps up with.

A run is too short to meet the hourly making of PIR keys, or a full garbage collection, which is as
rare and stops a process for about 0.1 s. Read `stolen_cores` beside a miss: where a virtual
machine's host withholds half a core for seconds at a time, 0.05 or more of the packets are late.
"""

import os
import time

from benchmarks.live import new_testbed, oneweb, up
from benchmarks.scale import PROVIDERS, ROTATING, SECONDS
from benchmarks.talk import talk, users
from benchmarks.watch import watch

TARGETS = {
    "full_scale_late": ("<", 0.01),
    "full_scale_memory_mb": ("<=", 1500),
    "full_scale_messages_lost": ("<=", 0),
}

START_S = 20
"""Counted apart: when `up` returns, all providers still have most routes to look up."""
USERS = users(pairs=10)
RATE = os.environ.get("ORBITMIX_SCALE_RATE")


def run() -> dict[str, float]:
    settings = [ROTATING, f"traffic.rate={RATE}"] if RATE else [ROTATING]
    with new_testbed(oneweb(), settings, PROVIDERS, USERS) as testbed, up(testbed):
        homes = {user: testbed.home(user) for user in USERS}
        start = watch(testbed, [testbed], lambda: time.sleep(START_S))
        figures = {"start_late": start["late"]} | watch(
            testbed, [testbed], lambda: talk(homes, SECONDS)
        )
    prefix = f"scale_at_{RATE}" if RATE else "full_scale"
    return {f"{prefix}_{name}": value for name, value in figures.items()}
