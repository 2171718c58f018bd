"""What a run's packets travel over: sites, links step by step, and each epoch's routes.

Runs with the same number share their sites and start time whatever else is varied, which makes
comparisons sharper and lets a process work the orbits out once for many of them.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import InputError
from orbitmix.orbits import Constellation, Site, Snapshot, Topology, random_sites
from orbitmix.orbits.link_models import Links, link_file, read_links
from orbitmix.routes import (
    EpochPlan,
    RouteArrays,
    Routes,
    count_hops,
    link_keys,
    plan_epoch,
    planning_window_s,
)
from orbitmix.settings import MIB, LinkSettings, Settings
from orbitmix.settings.constellation import given_sites, load_constellation

from ._arrays import Floats, Ints
from ._draws import Stream, generator, python_random
from ._scenario import MAX_PROVIDERS, Scenario

_CACHED_TREE_BYTES = 32 * MIB


@dataclass(frozen=True)
class Sky:
    """Everything that comes from files, so that a worker on another machine needs none."""

    digest: str
    constellation: Constellation = field(compare=False)
    sites: tuple[Site, ...] = field(compare=False)
    links: Links = field(compare=False)


def load_sky(settings: Settings) -> Sky:
    chosen = Settings(
        constellation=settings.constellation,
        time=settings.time,
        sites=settings.sites,
        links=LinkSettings(model=settings.links.model),
    )
    named = (
        settings.constellation.source,
        settings.sites.file,
        link_file(settings.links.model or ""),
    )
    return _load_sky(chosen, tuple(_stamp(Path(name)) for name in named if name))


def _stamp(path: Path) -> object:
    """Changes when a file is saved again, or its folder or archive, so a long session sees it."""
    try:
        files = sorted(path.glob("*.txt")) if path.is_dir() else [path, *path.parents]
        return tuple((f.stat().st_mtime_ns, f.stat().st_size) for f in files if f.is_file())
    except (OSError, ValueError):
        return None  # Reading it will say what is wrong.


@lru_cache(maxsize=32)
def _load_sky(settings: Settings, stamps: object) -> Sky:
    constellation = load_constellation(settings, Path())
    sites = given_sites(settings, constellation, MAX_PROVIDERS + 1, constellation.warnings.append)
    if len(sites) > MAX_PROVIDERS:
        raise InputError(f"the sites are too many: the lab takes {MAX_PROVIDERS:,} at most")
    if len(sites) == 1:
        raise InputError("the lab needs two sites or more, or none to have them drawn at random")
    links = read_links(settings.links.model, constellation)
    facts = (constellation.elements, constellation.start_s, constellation.ground, sites, links)
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()
    # Records that were filtered out need not travel with every run.
    return Sky(digest, replace(constellation, _records=[]), tuple(sites), links)


class Schedule(NamedTuple):
    """Every link that is ever up. Node a's links to higher nodes are first[a] to first[a + 1]."""

    first: Ints
    neighbour: Ints
    delay_s: Floats
    """By step and link; NaN while the link is down."""
    step_s: float


@dataclass(frozen=True)
class PlannedEpoch:
    plan: EpochPlan
    roots: tuple[int, ...]
    """The mixes, then the providers."""
    trees: NDArray[np.uint16]
    lat_deg: Floats
    """Of each satellite, in the middle of the epoch."""

    @cached_property
    def mixes(self) -> Ints:
        return np.array(list(self.plan.mean_delay_s))

    @cached_property
    def row(self) -> Ints:
        """Each node's row in `trees`, or -1."""
        row = np.full(self.roots[-1] + 1, -1)
        row[list(self.roots)] = np.arange(len(self.roots))
        return row

    @cached_property
    def routes(self) -> Routes:
        routes = Routes(self.plan.satellites, self.plan.mean_delay_s, self.plan.links_in_orbit)
        for root, tree in zip(self.roots, self.trees, strict=True):
            routes.add(root, tree.data)
        return routes

    def arrays(self, strategy: str) -> RouteArrays:
        """`routes` for compiled code."""
        hops = self.trees[:0]
        if strategy == "walk":
            hops = self._hops_to_all
        elif strategy == "shortest":  # Which a mix's loops are not.
            hops = count_hops(self.trees[len(self.mixes) :], self.roots[len(self.mixes) :])
        if 0 < len(hops) <= self.roots[-1]:  # They are of the last few roots, and wanted by node.
            hops, rows = np.zeros((self.roots[-1] + 1, self.plan.satellites), np.uint16), hops
            hops[list(self.roots[-len(rows) :])] = rows
        mixes = list(self.plan.mean_delay_s)
        return RouteArrays.of(mixes, list(self.roots), self.trees, hops, self.plan.pairs)

    @cached_property
    def _hops_to_all(self) -> NDArray[np.uint16]:
        return count_hops(self.trees, self.roots)


class World:
    def __init__(self, topology: Topology, start_s: float, step_s: float) -> None:
        self.satellites = len(topology.constellation)
        self.providers = len(topology.sites)
        self.provider_nodes = range(self.satellites, self.satellites + self.providers)
        self._topology = topology
        self._start_s = start_s
        self._step_s = step_s
        self._snapshots: dict[int, Snapshot] = {}
        self._trees: dict[object, NDArray[np.uint16]] = {}

    @staticmethod
    def of(sky: Sky, scenario: Scenario, run: int) -> "World":
        lab, links = scenario.lab, scenario.settings.links
        rng = generator(lab.seed, run, Stream.WORLD)
        start_s = sky.constellation.start_s + round(rng.random() * lab.spread_s)
        seed = scenario.settings.sites.seed
        drawn = random_sites(lab.providers, int(rng.integers(1 << 62)) if seed is None else seed)
        sites = sky.sites or tuple(drawn)
        step_s = math.inf if lab.frozen else links.step_s
        return _world(sky, sites, links.ground, start_s, step_s)

    def between(self, from_s: float, until_s: float) -> list[Snapshot]:
        """The links of every step that the interval touches."""
        steps = range(math.floor(from_s / self._step_s), math.floor(until_s / self._step_s) + 1)
        for step in steps:
            if step not in self._snapshots:
                after_s = step * self._step_s if step else 0.0  # A frozen world's step is endless.
                self._snapshots[step] = self._topology.at(self._start_s + after_s)
        return [self._snapshots[step] for step in steps]

    def schedule(self, until_s: float) -> Schedule:
        states = self.between(0, until_s)
        keys = [link_keys(state.pairs) for state in states]
        links = np.unique(np.concatenate(keys))
        delay_s = np.full((len(states), len(links)), np.nan)
        for step, state in enumerate(states):
            delay_s[step, np.searchsorted(links, keys[step])] = state.delay_s
        first = np.searchsorted(links >> 16, np.arange(self.satellites + 1))
        return Schedule(first, links & 0xFFFF, delay_s, self._step_s)

    def epochs(self, scenario: Scenario, run: int) -> list[PlannedEpoch]:
        settings = scenario.settings
        rng = python_random(generator(scenario.lab.seed, run, Stream.MIXES))
        epochs = []
        for number in range(math.ceil(scenario.lab.seconds / settings.routing.epoch_s)):
            window_s = planning_window_s(settings, number * settings.routing.epoch_s)
            plan = plan_epoch(settings, self.between(*window_s), rng)
            roots = (*plan.mean_delay_s, *self.provider_nodes)
            if (trees := self._trees.get((window_s, roots))) is None:
                trees = plan.trees(roots)
                if len(self._trees) * trees.nbytes > _CACHED_TREE_BYTES:
                    self._trees.clear()
                self._trees[window_s, roots] = trees
            middle_s = (number + 0.5) * settings.routing.epoch_s
            lat_deg = self.between(middle_s, middle_s)[0].lat_deg
            epochs.append(PlannedEpoch(plan, roots, trees, lat_deg))
        return epochs


@lru_cache(maxsize=2)
def _world(
    sky: Sky, sites: tuple[Site, ...], ground: str | None, start_s: float, step_s: float
) -> World:
    return World(Topology(sky.constellation, sites, sky.links, ground), start_s, step_s)
