"""Times whole lookups, and checks that each returns the path that was asked for."""

import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbitmix.errors import OrbitmixError

from ._routes import Routes
from ._schemes import OURS, OURS_BATCHED, SCHEMES, Scheme
from ._table import RouteTable

UNBATCHED = "1"
BY_COLUMN = "3"
# Fetching several routes at once makes scenario 3 the paper's scenario 4.
MANY_AT_ONCE = (BY_COLUMN, OURS, OURS_BATCHED)

PAPER_UNBATCHED_HOPS = 5
"""The paper times scenario 1 on the routes of at most so many hops."""

_MAX_REPEATS = 9
_REPEAT_FOR_MS = 500


class Cost(NamedTuple):
    build_ms: float
    reply_ms: float
    decrypt_ms: float
    query_bytes: int
    reply_bytes: int

    @property
    def total_ms(self) -> float:
        return self.build_ms + self.reply_ms + self.decrypt_ms


class Result(NamedTuple):
    scheme: str
    routes: int
    cores: int
    lookups: int
    cost: Cost
    memory_bytes: int
    extrapolated: bool = False


@dataclass(frozen=True)
class Plan:
    """What to vary. One thing varies at a time, from the largest table and the most cores."""

    sizes: Sequence[int]
    unbatched_sizes: Sequence[int]
    """Scenario 1 takes 37 KB of query and 64 KB of memory for every route."""
    cores: Sequence[int]
    lookups: Sequence[int]

    def sizes_of(self, scheme: str) -> Sequence[int]:
        return self.unbatched_sizes if scheme == UNBATCHED else self.sizes


def make_plan(routes: int, cores: int, *, quick: bool) -> Plan:
    def up_to(*sizes: int) -> list[int]:
        return sorted({min(size, routes) for size in sizes})

    if quick:
        return Plan(up_to(12_000, routes), up_to(250, 1000), sorted({1, cores}), (5, 10))
    counts = sorted({1 << power for power in range(cores.bit_length())} | {cores})
    sizes = up_to(1000, 4000, 12_000, 48_000, routes)
    return Plan(sizes, up_to(250, 1000, 4000), counts, (5, 10, 50, 100))


def fetch(scheme: Scheme, wanted: Sequence[int]) -> tuple[Routes, Cost]:
    """Builds every query, then answers them all, then decrypts them all."""
    step = scheme.routes_per_query
    groups = [wanted[start : start + step] for start in range(0, len(wanted), step)]
    marks_s = [time.perf_counter()]
    queries = list(map(scheme.build, groups))
    marks_s.append(time.perf_counter())
    replies = list(map(scheme.reply, queries))
    marks_s.append(time.perf_counter())
    found = np.concatenate(list(map(scheme.decrypt, groups, replies)))
    marks_s.append(time.perf_counter())
    build_ms, reply_ms, decrypt_ms = (1000 * np.diff(marks_s)).tolist()
    query_bytes = scheme.servers * sum(len(part) for query in queries for part in query)
    reply_bytes = sum(len(part) for reply in replies for part in reply)
    return found, Cost(build_ms, reply_ms, decrypt_ms, query_bytes, reply_bytes)


def median_cost(name: str, scheme: Scheme, table: RouteTable, size: int, lookups: int) -> Cost:
    """Quick lookups are repeated, each time for other pairs among the first `size` routes."""
    costs: list[Cost] = []
    while len(costs) < _MAX_REPEATS and sum(cost.total_ms for cost in costs) < _REPEAT_FOR_MS:
        pairs = table.ends[random.choices(range(size), k=lookups)].tolist()
        rows = [int(table.row_of[source, destination]) for source, destination in pairs]
        found, cost = fetch(scheme, rows)
        for route, row, (source, destination) in zip(found, rows, pairs, strict=True):
            if not table.is_path(route, source, destination):
                raise OrbitmixError(
                    f"PIR scheme {name} returned a wrong route: it is no path between satellites "
                    f"{source} and {destination}"
                )
            if not np.array_equal(route, table.routes[row]):
                raise OrbitmixError(f"PIR scheme {name} returned a wrong route: not the table's")
        costs.append(cost)
    return sorted(costs, key=lambda cost: cost.total_ms)[(len(costs) - 1) // 2]


def measure(plan: Plan, table: RouteTable) -> Iterator[Result]:
    for name, start in SCHEMES.items():
        *smaller, largest = plan.sizes_of(name)
        *fewer, most = plan.cores
        settings = [(largest, most)]
        settings += [(size, most) for size in smaller] + [(largest, cores) for cores in fewer]
        for size, cores in settings:
            main = (size, cores) == (largest, most)
            with start(table.routes[:size], cores) as scheme:
                for lookups in (1, *plan.lookups) if main and name in MANY_AT_ONCE else (1,):
                    cost = median_cost(name, scheme, table, size, lookups)
                    yield (result := Result(name, size, cores, lookups, cost, scheme.memory_bytes))
            if main and name == UNBATCHED and table.routes_within(PAPER_UNBATCHED_HOPS) > size:
                yield _extrapolated(result, table.routes_within(PAPER_UNBATCHED_HOPS))


def _extrapolated(unbatched: Result, routes: int) -> Result:
    """Scenario 1 has a ciphertext and a plaintext for each route, and always one reply."""
    scale, cost = routes / unbatched.routes, unbatched.cost
    return unbatched._replace(
        routes=routes,
        cost=cost._replace(
            build_ms=scale * cost.build_ms,
            reply_ms=scale * cost.reply_ms,
            query_bytes=round(scale * cost.query_bytes),
        ),
        memory_bytes=round(scale * unbatched.memory_bytes),
        extrapolated=True,
    )
