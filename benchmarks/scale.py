"""The paper's set-up, live: 50 providers at 5 packets a second, with PIR and mix loops."""

import time

from benchmarks.crowded import crowded

TARGETS = {"paper_scale_late": ("<", 0.01)}


def run() -> dict[str, float]:
    figures = crowded(["traffic.rate=5"], ["alice", "bob"], lambda _, seconds: time.sleep(seconds))
    return {f"paper_scale_{name}": value for name, value in figures.items()}
