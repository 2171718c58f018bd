"""The paper's scale, live: 50 providers at 5 packets a second, with PIR and mix loops."""

import os
import time

from benchmarks.live import new_testbed, oneweb, up
from benchmarks.watch import watch

TARGETS = {"paper_scale_late": ("<", 0.01)}

PROVIDERS = 50
SECONDS = float(os.environ.get("ORBITMIX_SCALE_SECONDS", 300))
ROTATING = "mix.key_epoch_s=300"
"""As long as the run, so that every run holds one change of keys, whenever it starts."""


def run() -> dict[str, float]:
    with new_testbed(oneweb(), ["traffic.rate=5", ROTATING], PROVIDERS) as testbed, up(testbed):
        figures = watch(testbed, [testbed], lambda: time.sleep(SECONDS))
    return {f"paper_scale_{name}": value for name, value in figures.items()}
