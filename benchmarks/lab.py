"""The simulator at its defaults: 50 providers at 5 packets a second on OneWeb, for 300 s.

`lab_speed_ratio` sets it against a plain SimPy model, both taking all the measures. Both are handed
the orbits and route trees, as every point of a sweep but the first is; `lab_speed_ratio_cold`
charges that work to both. The time for 10,000 runs is extrapolated from cold ones, on one core.

`lab_slowest_ratio` is the least such ratio among all the combinations of a path strategy, three
mixes or all, and a kind of pool. Those runs last one epoch, since SimPy is so slow on them.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from itertools import product
from pathlib import Path

import psutil

from benchmarks.simpy_model import SimpyModel
from orbitmix.lab.model import (
    Scenario,
    Simulation,
    World,
    load_sky,
    make_scenario,
    measure,
    simulate,
)
from orbitmix.lab.model import run as simulate_run

TARGETS = {
    "lab_speed_ratio": (">=", 10),
    "lab_slowest_ratio": (">=", 25),
    "lab_memory_growth_ratio": ("<", 1.1),
}
ROUNDS = 2
FEW_RUNS, MANY_RUNS = 20, 400
STRATEGIES = ("shortest", "waypoint", "random", "walk")
POOLS = {
    "exponential": {},
    "stop_and_go": {"strategy": "stop-and-go"},
    "min_buffer": {"min_buffer": 4},
}
SWEEP = "lab.seconds = 20\nvary.mix.share = [1.0]\n"


def run_time_s(call: Callable[[], object]) -> float:
    start_s = time.process_time()
    call()
    return time.process_time() - start_s


def speed() -> dict[str, float]:
    paper, buffered = make_scenario(), make_scenario({"mix": {"min_buffer": 2}})
    resending = make_scenario({"links": {"loss": 0.015, "retries": 3, "reroute": True}})
    sky = load_sky(paper.settings)
    simulate_run(sky, paper, 0)  # Compiles.
    cold_s = min(run_time_s(lambda n=n: simulate_run(sky, paper, n)) for n in range(1, 1 + ROUNDS))
    world = World.of(sky, paper, 0)
    packets = len(simulate(world, paper, 0).trace.fate)

    def time_s(model: Callable[[], Simulation]) -> float:
        return run_time_s(lambda: measure(paper, 0, model()))

    rounds = [
        (
            time_s(lambda: simulate(world, paper, 0)),
            time_s(lambda: SimpyModel(world, paper, 0).run()),
        )
        for _ in range(ROUNDS)
    ]
    ours_s, simpy_s = map(min, zip(*rounds, strict=True))
    return {
        "lab_packets_per_s": packets / ours_s,
        "lab_simpy_packets_per_s": packets / simpy_s,
        "lab_speed_ratio": simpy_s / ours_s,
        "lab_speed_ratio_cold": (simpy_s + cold_s - ours_s) / cold_s,
        "lab_min_buffer_packets_per_s": packets / time_s(lambda: simulate(world, buffered, 0)),
        "lab_resends_packets_per_s": packets / time_s(lambda: simulate(world, resending, 0)),
        "lab_10000_runs_core_minutes": 10_000 * cold_s / 60,
    }


def against_simpy(scenario: Scenario) -> float:
    world = World.of(load_sky(scenario.settings), scenario, 0)
    ours_s = min(  # The first round works the orbits and trees out.
        run_time_s(lambda: measure(scenario, 0, simulate(world, scenario, 0)))
        for _ in range(1 + ROUNDS)
    )
    return run_time_s(lambda: measure(scenario, 0, SimpyModel(world, scenario, 0).run())) / ours_s


def slowest(seconds: float = 60) -> dict[str, float]:
    ratios = {}
    for strategy, mixes, pool in product(STRATEGIES, (3, "all"), POOLS):
        paths = {"strategy": strategy, "mixes": mixes}
        # No ground link lasts as long as a buffer at every hop could hold a packet.
        routing = {"mode": "snapshot"} if (mixes, pool) == ("all", "min_buffer") else {}
        changes = {"paths": paths, "mix": POOLS[pool], "routing": routing}
        scenario = make_scenario(changes, {"lab": {"seconds": seconds}})
        ratios[f"lab_ratio_{strategy}_{mixes}_{pool}"] = against_simpy(scenario)
    return ratios | {"lab_slowest_ratio": min(ratios.values())}


def peak_bytes(runs: int) -> int:
    """The most memory that a sweep's process is seen to hold."""
    with tempfile.TemporaryDirectory() as folder:
        (sweep := Path(folder, "sweep.toml")).write_text(SWEEP)
        options = ["--runs", str(runs), "--workers", "1", "--out", folder]
        command = [sys.executable, "-m", "orbitmix", "lab", str(sweep), "iridium", *options]
        lab, peak = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
        while lab.poll() is None:
            peak = max(peak, lab.memory_info().rss)
            time.sleep(0.01)
    if lab.returncode:
        raise RuntimeError(f"the sweep of {runs} runs failed")
    return peak


def run() -> dict[str, float]:
    figures = speed() | slowest()
    few, many = peak_bytes(FEW_RUNS), peak_bytes(MANY_RUNS)
    return figures | {"lab_memory_mb": many / 1e6, "lab_memory_growth_ratio": many / few}
