"""The paper's table: a shortest route for each pair of satellites three or more hops apart."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import InputError
from orbitmix.orbits import Snapshot
from orbitmix.routes import NO_WAY, build_trees, count_hops

from ._routes import HOPS, Routes
from ._scenarios import MOST_SATELLITES

LEAST_HOPS = 3
NO_ROW = -1


@dataclass(frozen=True)
class RouteTable:
    """Rows go from the shortest route to the longest, so the first rows are a smaller table."""

    routes: Routes
    """Both ends are included, and the last id is repeated to fill the row."""
    hops: NDArray[np.uint16]
    ends: NDArray[np.intp]
    """The two satellites of each row, the lower first."""
    row_of: NDArray[np.int32]
    """The public lookup table: the row for two satellites, in either order, or `NO_ROW`."""
    linked: NDArray[np.bool_]

    @staticmethod
    def of(snapshot: Snapshot) -> "RouteTable":
        satellites = snapshot.satellites
        if satellites > MOST_SATELLITES:
            raise InputError(
                f"the paper's scenarios have ids for {MOST_SATELLITES:,} satellites, and there are "
                f"{satellites:,}: choose fewer with --name or --altitude"
            )
        roots = range(satellites)
        trees = build_trees(satellites, snapshot.pairs, snapshot.delay_s, roots)
        apart = count_hops(trees, roots)
        ends = np.argwhere(np.triu((apart >= LEAST_HOPS) & (apart != NO_WAY)))
        if not len(ends):
            raise InputError(
                f"these links give no route of {LEAST_HOPS} hops or more: choose other --links"
            )
        ends = ends[np.argsort(apart[*ends.T], kind="stable")]
        source, destination = ends.T
        hops = apart[source, destination]
        # Never narrower than the paper's rows, so that times can be set beside its own.
        columns = [source.astype(np.uint16)]
        while len(columns) < max(HOPS, int(hops[-1]) + 1):
            columns.append(trees[destination, columns[-1]])
        row_of = np.full(apart.shape, NO_ROW, np.int32)
        row_of[source, destination] = row_of[destination, source] = np.arange(len(ends))
        linked = np.zeros(apart.shape, bool)
        linked[*snapshot.pairs.T] = True
        return RouteTable(np.column_stack(columns), hops, ends, row_of, linked | linked.T)

    def routes_within(self, hops: int) -> int:
        return int(np.sum(self.hops <= hops))

    def is_path(self, row: Routes, source: int, destination: int) -> bool:
        """Whether `row` leads over links from either satellite to the other, and crosses none
        twice. It is judged by the links alone, not by the table."""
        path = row[: 1 + np.argmax(row == row[-1])]
        return bool(
            {int(path[0]), int(path[-1])} == {source, destination}
            and (row[len(path) :] == row[-1]).all()
            and path.max() < len(self.linked)
            and len(set(path.tolist())) == len(path)
            and self.linked[path[:-1], path[1:]].all()
        )
