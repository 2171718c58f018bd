"""The CPU time to rebuild an epoch's route table, and to choose a path from it.

A rebuild plans the epoch from its links, builds the tree to every satellite and to 50 providers,
and packs them. Working out the links is the emulator's job, and is not counted.
"""

import time
from random import Random, SystemRandom
from timeit import repeat

from orbitmix.orbits import Topology, load, random_sites
from orbitmix.routes import (
    PathChooser,
    Routes,
    pack_tree,
    plan_epoch,
    planning_window_s,
    unpack_tree,
)
from orbitmix.settings import Paths, make_settings

TARGETS: dict[str, tuple[str, float]] = {}
CONSTELLATIONS = {"oneweb": "oneweb", "starlink": "walker:53:5688/72/1@550"}
PROVIDERS = 50
PATHS = 2000


def run() -> dict[str, float]:
    figures = {}
    for name, source in CONSTELLATIONS.items():
        figures |= {f"routes_{name}_{key}": value for key, value in _measure(source).items()}
    return figures


def _measure(source: str) -> dict[str, float]:
    constellation, settings = load(source), make_settings({"mix": {"share": 1.0}})
    satellites = len(constellation)
    topology = Topology(constellation, random_sites(PROVIDERS, seed=0))
    window_s = map(round, planning_window_s(settings, constellation.start_s))
    states = [topology.at(time_s) for time_s in range(*window_s, round(settings.links.step_s))]
    table: list[bytes] = []

    def rebuild() -> None:
        plan = plan_epoch(settings, states, Random(0))
        table[:] = map(pack_tree, plan.trees(range(satellites + PROVIDERS)))

    rebuild_s = min(repeat(rebuild, timer=time.process_time, number=1, repeat=2))
    figures = {"rebuild_s": rebuild_s, "table_mb": sum(map(len, table)) / 1e6}
    routes = Routes(satellites, plan_epoch(settings, states, Random(0)).mean_delay_s)
    providers = range(satellites, satellites + PROVIDERS)
    for provider in providers:
        routes.add(provider, unpack_tree(table[provider], satellites))
    chooser = PathChooser(Paths(strategy="waypoint"), 250, 250, SystemRandom())

    def choose() -> None:
        for number in range(PATHS):
            chooser.choose(routes, providers[0], providers[number % PROVIDERS])

    choose_s = min(repeat(choose, timer=time.process_time, number=1, repeat=3))
    return figures | {"path_us": 1e6 * choose_s / PATHS}
