"""How the cost of the `grid` link schedule grows with the number of satellites."""

import tempfile
import time
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.orbits import Topology, load
from orbitmix.orbits._catalogue import LIMIT_BYTES
from orbitmix.orbits._grid import WINDOW_S

TARGETS = {"grid_step_10000_over_1000": ("<=", 15)}

# Two shells each, so that bridges are chosen too. No sites: their fixed cost would flatter us.
CONSTELLATIONS = {
    1_000: "walker:53:600/24/1@550+70:400/20/1@570",
    10_000: "walker:53:6000/75/1@550+70:4000/50/1@570",
}
STEP_S = 5.0
ROUNDS = 5


def step_ms(topology: Topology, window: int) -> float:
    """The mean step over a fresh window, so that pairing the terminals is paid for."""
    start_s = topology.constellation.start_s + window * WINDOW_S
    steps = round(WINDOW_S / STEP_S)
    began = time.process_time()
    for step in range(steps):
        topology.at(start_s + step * STEP_S)
    return 1000 * (time.process_time() - began) / steps


def refusal_ms() -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "huge.tle")
        with path.open("wb") as file:
            file.truncate(LIMIT_BYTES + 1)
        began = time.perf_counter()
        try:
            load(str(path))
        except InputError:
            return 1000 * (time.perf_counter() - began)
    raise RuntimeError("a file beyond the size limit was accepted")


def run() -> dict[str, float]:
    small, large = (Topology(load(source)) for source in CONSTELLATIONS.values())
    rounds = [(step_ms(small, window), step_ms(large, window)) for window in range(ROUNDS)]
    small_ms, large_ms = map(min, zip(*rounds, strict=True))
    return {
        "grid_step_1000_ms": small_ms,
        "grid_step_10000_ms": large_ms,
        "grid_step_10000_over_1000": large_ms / small_ms,
        "oversize_file_refusal_ms": refusal_ms(),
    }
