"""Packet processing beside sphinxmix, both timed in one process in sphinxmix's environment."""

import json
import os
import subprocess
import sys
from pathlib import Path

TARGETS = {"sphinx_time_ratio": ("<=", 0.85)}
PEER = Path(__file__).parents[1] / "tests" / "interop" / "sphinxmix" / "run.sh"


def run() -> dict[str, float]:
    timing = subprocess.run(
        ["sh", PEER, "timing"], env={**os.environ, "PYTHON": sys.executable}, stdout=subprocess.PIPE
    )
    if timing.returncode:
        sys.exit(timing.returncode)  # It has said why.
    times: dict[str, float] = json.loads(timing.stdout)
    return {
        "sphinx_time_ratio": times["sphinx_unwrap_us"] / times["sphinxmix_unwrap_us"],
        "sphinx_wrap_time_ratio": times["sphinx_wrap_us"] / times["sphinxmix_wrap_us"],
        "sphinx_unwrap_over_two_x25519": times["sphinx_unwrap_us"] / (2 * times["x25519_us"]),
        **times,
    }
