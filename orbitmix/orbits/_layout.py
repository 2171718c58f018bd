"""Recovers shells and planes from mean orbits, with no help from names or numbers.

Satellites that share an inclination, an altitude and an ascending node form a plane. Planes of
like inclination and altitude form a shell. Whatever is in no plane is a stray: a spare parked
lower, a satellite still climbing, a rocket body.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ._constellation import Constellation, MeanOrbits
from ._earth import Floats, Ints

# Starlink's two shells near 53° are 0.16° and 7 km apart; OneWeb's planes step by 4 km.
_CELL_DEG = 0.02
_CELL_KM = 2.0
_REACH_CELLS = 3
_SMALLEST_SHARE_OF_CELL = 0.1
_PLANE_DEPTH_KM = 3.0
_PLANE_WIDTH_DEG = 3.0
# Planes packed closer than that width show themselves by a gap far wider than either of them.
_CLEAR_GAP_DEG = 0.5
_CLEAR_GAP_RATIO = 10
_FEWEST_IN_PLANE = 3
# A handful of satellites between two full planes must not come between them in the grid.
_SMALLEST_SHARE_OF_PLANE = 0.3


@dataclass(frozen=True)
class Shell:
    """`planes` holds the satellites' indices, in order of ascending node."""

    inclination_deg: float
    altitude_km: float
    planes: list[Ints]

    def __len__(self) -> int:
        return sum(map(len, self.planes))


def find_shells(constellation: Constellation) -> list[Shell]:
    """The shells at the constellation's start, largest first."""
    orbits = constellation.mean_orbits(constellation.start_s)
    shells = []
    for layer in _layers(orbits):
        if planes := _planes(layer, orbits):
            members = np.concatenate(planes)
            inclination_deg = float(np.median(orbits.inclination_deg[members]))
            shells.append(
                Shell(inclination_deg, float(np.median(orbits.altitude_km[members])), planes)
            )
    return sorted(shells, key=len, reverse=True)


def _layers(orbits: MeanOrbits) -> Iterator[Ints]:
    """Groups by inclination and altitude, growing each from the fullest cell of a histogram.

    Only well-filled cells pass the growth on, or a trail of climbers would chain two shells up.
    """
    cells: dict[tuple[int, int], list[int]] = defaultdict(list)
    for index in np.flatnonzero(~np.isnan(orbits.altitude_km)).tolist():
        column = round(orbits.inclination_deg[index] / _CELL_DEG)
        cells[column, round(orbits.altitude_km[index] / _CELL_KM)].append(index)
    for seed in sorted(cells, key=lambda cell: -len(cells[cell])):
        if seed not in cells:
            continue
        members = cells.pop(seed)
        enough = max(_FEWEST_IN_PLANE, _SMALLEST_SHARE_OF_CELL * len(members))
        frontier = [seed]
        while frontier:
            column, row = frontier.pop()
            for across, up in product(range(-_REACH_CELLS, _REACH_CELLS + 1), repeat=2):
                cell = (column + across, row + up)
                filled = len(cells.get(cell, ())) >= enough
                if filled:
                    frontier.append(cell)
                if filled or max(abs(across), abs(up)) == 1:
                    members += cells.pop(cell, [])
        if len(members) >= _FEWEST_IN_PLANE:
            yield np.array(members)


def _planes(layer: Ints, orbits: MeanOrbits) -> list[Ints]:
    # Cut the circle of nodes open at its widest gap, which no plane straddles.
    ordered = layer[np.argsort(orbits.node_deg[layer], kind="stable")]
    nodes = orbits.node_deg[ordered]
    first = int(np.diff(nodes, prepend=nodes[-1] - 360).argmax())
    ordered, nodes = np.roll(ordered, -first), (np.roll(nodes, -first) - nodes[first]) % 360
    planes = []
    pending = [(0, len(ordered))]
    while pending:
        start, stop = pending.pop()
        if cut := _cut(nodes[start:stop]):
            pending += [(start + cut, stop), (start, start + cut)]
        else:
            altitudes = orbits.altitude_km[ordered[start:stop]]
            level = abs(altitudes - np.median(altitudes)) <= _PLANE_DEPTH_KM
            planes.append(np.sort(ordered[start:stop][level]))
    sizes = np.array([len(plane) for plane in planes])
    typical = np.median(np.repeat(sizes, sizes)) if sizes.any() else 0
    fewest = max(_FEWEST_IN_PLANE, _SMALLEST_SHARE_OF_PLANE * typical)
    return [plane for plane in planes if len(plane) >= fewest]


def _cut(nodes_deg: Floats) -> int:
    """Where to part these sorted nodes, or 0 if they are one plane."""
    if len(nodes_deg) < 2:
        return 0
    gaps = np.diff(nodes_deg)
    widest = int(gaps.argmax())
    too_wide = nodes_deg[-1] - nodes_deg[0] > _PLANE_WIDTH_DEG
    both_planes = _FEWEST_IN_PLANE <= widest + 1 <= len(nodes_deg) - _FEWEST_IN_PLANE
    clear = gaps[widest] > max(_CLEAR_GAP_DEG, _CLEAR_GAP_RATIO * gaps[gaps < gaps.max() / 2].sum())
    return widest + 1 if too_wide or (both_planes and clear) else 0
