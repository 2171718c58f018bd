"""The `grid` link model: four terminals a satellite, pointed fore, aft, east and west.

The links at a time depend on that time alone. Time is cut into windows, and terminals are paired
once for each from the mean orbits, which drift slowly and steadily: a pair lasts until a nearer
partner has come along, and nothing flaps. A paired link is up while it is in sight and, between
planes, away from the poles. A shell too sparse for fore and aft links is wired as a mesh.

With three terminals, the satellites of a plane face east and west by turns, like bricks in a wall.

Terminals left over become bridges, which tie shells and strays together. A bridge lasts one window.
Half of them keep windows that begin half a window later, so they never all change at once.
"""

import math
from functools import lru_cache

import numpy as np

from ._bridges import choose_bridges, find_islands
from ._constellation import Constellation, MeanOrbits
from ._earth import DAY_S, Floats, Ints, Mask, in_sight, revs_per_day_at
from ._layout import Shell, find_shells, horizon_deg, separation_deg
from ._mesh import is_sparse, mesh
from ._terminals import NO_PAIRS, clear_of_poles, pair_greedily

WINDOW_S = 600.0
_ALL_ROUND = 4
_CACHED_WINDOWS = 8
# Planes whose satellites head further apart than this face each other across a seam.
_SEAM_ANGLE_DEG = 85.0
# Full grids have no terminal to spare, so some satellites give one up: more in a small shell.
_GATEWAYS_WANTED = 16
_GATEWAY_SHARES = (1 / 11, 1 / 4)
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Evenly filled planes would all change partners in one instant, and no route between them would
# last. So satellites look up to this far ahead or behind, by their place round the ring.
_STAGGER_S = 2 * WINDOW_S


class Grid:
    avoids_earth = True

    def __init__(self, constellation: Constellation, terminals: int = _ALL_ROUND) -> None:
        self._terminals = terminals
        self._constellation = constellation
        self._shells = find_shells(constellation)
        self._in_plane = np.zeros(len(constellation), bool)
        for shell in self._shells:
            self._in_plane[np.concatenate(shell.planes)] = True
        orbits = constellation.mean_orbits(constellation.start_s)
        self._is_gateway = _gateways(self._shells, orbits)
        self._faces_east, self._faces_west = _facings(self._shells, orbits, terminals)
        self._lead_s = _STAGGER_S * np.sin(np.radians(orbits.phase_deg))
        self._wiring = lru_cache(_CACHED_WINDOWS)(self._wire)
        self._bridges = lru_cache(_CACHED_WINDOWS)(self._bridge)

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        half = math.floor(2 * time_s / WINDOW_S)
        bridges = np.concatenate([self._bridges(half - 1), self._bridges(half)])
        wired = self._wired_links(half // 2, positions_km)
        return np.concatenate([wired, bridges[in_sight(positions_km, bridges)]])

    def _wired_links(self, window: int, positions_km: Floats) -> Ints:
        along, across = self._wiring(window)
        pairs = np.concatenate([along, across[clear_of_poles(positions_km, across)]])
        return pairs[in_sight(positions_km, pairs)]

    def _wire(self, window: int) -> tuple[Ints, Ints]:
        """The pairs along planes and across them."""
        orbits = self._constellation.mean_orbits((window + 0.5) * WINDOW_S)
        wirings = [self._wire_shell(shell, orbits) for shell in self._shells]
        along, across = map(np.concatenate, zip((NO_PAIRS, NO_PAIRS), *wirings, strict=True))
        given_up = np.flatnonzero(self._is_gateway[across[:, 0]])
        _, first_of_each = np.unique(across[given_up, 0], return_index=True)
        return along, np.delete(across, given_up[first_of_each], axis=0)

    def _wire_shell(self, shell: Shell, orbits: MeanOrbits) -> tuple[Ints, Ints]:
        rings = [ring for plane in shell.planes if len(ring := _ring(plane, orbits))]
        along = np.concatenate([NO_PAIRS, *(_pair_along(ring, orbits, shell) for ring in rings)])
        found = [NO_PAIRS]
        for west, east in _neighbours(rings, orbits, shell):
            facing = west[self._faces_east[west]], east[self._faces_west[east]]
            if all(map(len, facing)):
                found.append(_pair_across(*facing, orbits, shell, self._lead_s))
        across = np.concatenate(found)
        nearest_deg, _ = separation_deg(shell, across, orbits)
        across = across[nearest_deg < horizon_deg(shell)]
        if is_sparse(shell):
            across = mesh(shell, orbits, along, across, self._terminals)
        return along, across

    def _bridge(self, half: int) -> Ints:
        """The bridges of the window that begins `half` half-windows after time zero."""
        count, start_s = len(self._constellation), half * WINDOW_S / 2
        positions_km = self._constellation.positions_km(start_s + WINDOW_S / 2)
        island_of = find_islands(self._wired_links(half // 2, positions_km), self._in_plane)
        if not island_of.any():
            return NO_PAIRS
        wirings = [np.concatenate(self._wiring(w)) for w in {half // 2, (half + 1) // 2}]
        used = np.max([np.bincount(pairs.ravel(), minlength=count) for pairs in wirings], axis=0)
        # Each shift has half of a satellite's spare terminals; an odd one goes by its index.
        share = (self._terminals - used + (np.arange(count) + half) % 2) // 2
        return choose_bridges(self._constellation, island_of, share, start_s, WINDOW_S)


def _gateways(shells: list[Shell], orbits: MeanOrbits) -> Mask:
    """The satellites that give up a link to another plane, to have a terminal for a bridge."""
    chosen = np.zeros(len(orbits.node_deg), bool)
    grids = [shell for shell in shells if len(shell.planes) > 1]
    if len(grids) == 1:
        (only,) = grids
        has_seam = len(_neighbours(only.planes, orbits, only)) < len(only.planes)
        if len(only) == len(chosen) or (has_seam and not is_sparse(only)):
            return chosen
    for shell in grids:
        members = np.concatenate(shell.planes)
        share = np.clip(_GATEWAYS_WANTED / len(shell), *_GATEWAY_SHARES)
        # Steps of the golden ratio spread them round the planes, whatever a plane's size.
        chosen[members] = np.arange(len(members)) * _GOLDEN_RATIO % 1 < share
    return chosen


def _facings(shells: list[Shell], orbits: MeanOrbits, terminals: int) -> tuple[Mask, Mask]:
    """Which satellites have a terminal for the plane to their east, and which for the west."""
    east = np.ones(len(orbits.phase_deg), bool)
    if terminals == _ALL_ROUND:
        return east, east
    for shell in shells:
        # Each plane's turns begin beside a satellite that faces it, which keeps the links short.
        beside_deg = 0.0
        for ring in (_ring(plane, orbits) for plane in shell.planes):
            offset_deg = abs((orbits.phase_deg[ring] - beside_deg + 180) % 360 - 180)
            turns = np.roll(ring, -int(offset_deg.round(3).argmin()))
            east[turns[::2]] = False
            beside_deg = orbits.phase_deg[turns[1 % len(turns)]]
    return east, ~east


def _neighbours(planes: list[Ints], orbits: MeanOrbits, shell: Shell) -> list[tuple[Ints, Ints]]:
    """Each plane with the next to its east, unless a seam lies between them."""
    sides = zip(planes, planes[1:] + planes[:1], strict=True)
    return [(west, east) for west, east in sides if _side_by_side(west, east, orbits, shell)]


def _ring(plane: Ints, orbits: MeanOrbits) -> Ints:
    alive: Ints = plane[~np.isnan(orbits.phase_deg[plane])]
    return alive[np.argsort(orbits.phase_deg[alive], kind="stable")]


def _pair_along(ring: Ints, orbits: MeanOrbits, shell: Shell) -> Ints:
    ahead = np.roll(ring, -1)
    gap_deg = (orbits.phase_deg[ahead] - orbits.phase_deg[ring]) % 360
    pairs: Ints = np.column_stack([ring, ahead])[(gap_deg < horizon_deg(shell)) & (ring != ahead)]
    return pairs


def _side_by_side(west: Ints, east: Ints, orbits: MeanOrbits, shell: Shell) -> bool:
    gap_deg = (orbits.node_deg[east.min()] - orbits.node_deg[west.min()]) % 360
    tilt = math.radians(shell.inclination_deg)
    alignment = math.cos(tilt) ** 2 + math.sin(tilt) ** 2 * math.cos(math.radians(gap_deg))
    return bool(0 < gap_deg <= 180 and alignment > math.cos(math.radians(_SEAM_ANGLE_DEG)))


def _pair_across(west: Ints, east: Ints, orbits: MeanOrbits, shell: Shell, lead_s: Floats) -> Ints:
    """Pairs each satellite with the one just ahead or just behind it in the next plane."""
    phase_deg = orbits.phase_deg
    ahead = np.searchsorted(phase_deg[east], phase_deg[west])
    pairs = np.column_stack([np.tile(west, 2), east[np.r_[ahead - 1, ahead] % len(east)]])
    west_revs, east_revs = (revs_per_day_at(orbits.altitude_km[r].mean()) for r in (west, east))
    slip_deg = (west_revs - east_revs) * 360 / DAY_S * lead_s[pairs[:, 0]]
    offset_deg = abs((phase_deg[pairs[:, 0]] + slip_deg - phase_deg[pairs[:, 1]] + 180) % 360 - 180)
    near = offset_deg < min(360 / min(len(west), len(east)), horizon_deg(shell))
    # Planes half a slot apart tie exactly. Rounding lets the indices settle it, the same way
    # every time, which pairs equal slots as Hypatia does.
    free = dict.fromkeys([*west.tolist(), *east.tolist()], 1)
    return pair_greedily(pairs[near], offset_deg[near].round(3), free)
