"""Recovers shells and planes from mean orbits, with no help from names or numbers.

Satellites that share an inclination, an altitude and an ascending node form a plane. Planes of
like inclination and altitude form a shell. Whatever is in no plane is a stray: a spare parked
lower, a satellite still climbing, a rocket body.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from ._constellation import Constellation, MeanOrbits
from ._earth import ATMOSPHERE_KM, RADIUS_KM, Floats, Ints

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
# Where few planes are tight, one that stands well apart may be wider, as Globalstar's are.
_TIGHT_WIDTH_DEG = 1.0
_LOOSE_WIDTH_DEG = 20.0
_LOOSE_SHARE_OF_GAP = 0.5
# Evenly spaced nodes are planes however close they are, and however few satellites each has.
_SAME_NODE_DEG = 0.005
_EVEN_WITHIN = 0.05
_FEWEST_EVEN_PLANES = 4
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


def horizon_deg(shell: Shell) -> float:
    """How far apart two of its satellites can be and still see each other."""
    ratio = (RADIUS_KM + ATMOSPHERE_KM) / (RADIUS_KM + shell.altitude_km)
    return 2 * math.degrees(math.acos(min(ratio, 1)))


def separation_deg(shell: Shell, pairs: Ints, orbits: MeanOrbits) -> tuple[Floats, Floats]:
    """The least and the greatest angle between each pair in the course of an orbit."""
    node, phase = (
        np.radians(angle_deg[pairs[:, 1]] - angle_deg[pairs[:, 0]])
        for angle_deg in (orbits.node_deg, orbits.phase_deg)
    )
    # The angle's cosine swings evenly about a mean.
    tilt = math.radians(shell.inclination_deg)
    swing = math.sin(tilt) ** 2 * (1 - np.cos(node)) / 2
    mean = (np.cos(node) + swing) * np.cos(phase)
    mean -= math.cos(tilt) * np.sin(node) * np.sin(phase)
    least, greatest = np.degrees(np.arccos(np.clip([mean + swing, mean - swing], -1, 1)))
    return least, greatest


def find_shells(constellation: Constellation) -> list[Shell]:
    """The shells at the constellation's start, largest first."""
    orbits = constellation.mean_orbits(constellation.start_s)
    shells = []
    for level in (level for layer in _layers(orbits) for level in _levels(layer, orbits)):
        if planes := _planes(level, orbits):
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


def _levels(layer: Ints, orbits: MeanOrbits) -> list[Ints]:
    """Parts shells that lie one just above another.

    One shell whose planes step up in altitude has gaps too, but only a plane or two to a step.
    """
    ordered = layer[np.argsort(orbits.altitude_km[layer], kind="stable")]
    gaps_km = np.diff(orbits.altitude_km[ordered])
    levels = np.split(ordered, np.flatnonzero(gaps_km > _PLANE_DEPTH_KM) + 1)
    flat = [level for level in levels if np.ptp(orbits.altitude_km[level]) <= _PLANE_DEPTH_KM]
    stacked = len(flat) > 1 and sum(len(_planes(level, orbits)) > 2 for level in flat) > 1
    return levels if stacked else [layer]


def _planes(layer: Ints, orbits: MeanOrbits) -> list[Ints]:
    # Cut the circle of nodes open at its widest gap, which no plane straddles.
    ordered = layer[np.argsort(orbits.node_deg[layer], kind="stable")]
    nodes = orbits.node_deg[ordered]
    first = int(np.diff(nodes, prepend=nodes[-1] - 360).argmax())
    ordered, nodes = np.roll(ordered, -first), (np.roll(nodes, -first) - nodes[first]) % 360
    if even := _even_planes(ordered, nodes):
        return even
    planes = []
    for start, stop in _tight_or_loose(nodes):
        altitudes = orbits.altitude_km[ordered[start:stop]]
        level = abs(altitudes - statistics.median_low(altitudes)) <= _PLANE_DEPTH_KM
        planes.append(np.sort(ordered[start:stop][level]))
    sizes = np.array([len(plane) for plane in planes])
    typical = np.median(np.repeat(sizes, sizes)) if sizes.any() else 0
    fewest = max(_FEWEST_IN_PLANE, _SMALLEST_SHARE_OF_PLANE * typical)
    return [plane for plane in planes if len(plane) >= fewest]


def _even_planes(ordered: Ints, nodes_deg: Floats) -> list[Ints]:
    """The planes of a shell laid out by rule, with even gaps and equal sizes. Else none."""
    gaps = np.diff(nodes_deg)
    cuts = np.flatnonzero(gaps > _SAME_NODE_DEG)
    planes = np.split(ordered, cuts + 1)
    if len(planes) < _FEWEST_EVEN_PLANES or len(set(map(len, planes))) > 1:
        return []
    even = np.ptp(gaps[cuts]) < _EVEN_WITHIN * gaps.max()
    return [np.sort(plane) for plane in planes] if even else []


def _tight_or_loose(nodes_deg: Floats) -> list[tuple[int, int]]:
    """Loose planes, if few are tight and they come out of like size: climbing batches do not."""
    tight, loose = _spans(nodes_deg, _PLANE_WIDTH_DEG), _spans(nodes_deg, _LOOSE_WIDTH_DEG)
    narrow = [b - a for a, b in tight if nodes_deg[b - 1] - nodes_deg[a] < _TIGHT_WIDTH_DEG]
    few_tight = sum(size for size in narrow if size >= _FEWEST_IN_PLANE) < len(nodes_deg) / 2
    sizes = [stop - start for start, stop in loose]
    return loose if few_tight and max(sizes) <= 2 * statistics.median(sizes) else tight


def _spans(nodes_deg: Floats, widest_deg: float) -> list[tuple[int, int]]:
    """Where each plane starts and stops in these sorted nodes."""
    gaps_before = np.diff(nodes_deg, prepend=nodes_deg[-1] - 360, append=360)
    spans, pending = [], [(0, len(nodes_deg))]
    while pending:
        start, stop = pending.pop()
        room_deg = _LOOSE_SHARE_OF_GAP * min(gaps_before[start], gaps_before[stop])
        if cut := _cut(nodes_deg[start:stop], min(max(room_deg, _PLANE_WIDTH_DEG), widest_deg)):
            pending += [(start + cut, stop), (start, start + cut)]
        else:
            spans.append((start, stop))
    return spans


def _cut(nodes_deg: Floats, width_deg: float) -> int:
    """Where to part these sorted nodes, or 0 if they are one plane."""
    if len(nodes_deg) < 2:
        return 0
    gaps = np.diff(nodes_deg)
    widest = int(gaps.argmax())
    too_wide = nodes_deg[-1] - nodes_deg[0] > width_deg
    both_planes = _FEWEST_IN_PLANE <= widest + 1 <= len(nodes_deg) - _FEWEST_IN_PLANE
    clear = gaps[widest] > max(_CLEAR_GAP_DEG, _CLEAR_GAP_RATIO * gaps[gaps < gaps.max() / 2].sum())
    return widest + 1 if too_wide or (both_planes and clear) else 0
