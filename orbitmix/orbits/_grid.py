"""The `grid` link model: four terminals a satellite, pointed fore, aft, east and west.

The links at a time depend on that time alone. Time is cut into windows, and terminals are paired
once for each from the mean orbits, which drift slowly and steadily: a pair lasts until a nearer
partner has come along, and nothing flaps. A paired link is up while it is in sight and, between
planes, away from the poles.

Terminals left over become bridges, which tie shells and strays together. A bridge lasts one window.
Half of them keep windows that begin half a window later, so they never all change at once.
"""

import math
from functools import lru_cache

import numpy as np

from ._bridges import choose_bridges
from ._constellation import Constellation, MeanOrbits
from ._earth import ATMOSPHERE_KM, DAY_S, RADIUS_KM, Floats, Ints, in_sight, revs_per_day_at
from ._layout import Shell, find_shells
from ._terminals import NO_PAIRS, TERMINALS, clear_of_poles, pair_greedily

WINDOW_S = 600.0
_CACHED_WINDOWS = 8
# Planes whose satellites head further apart than this face each other across a seam.
_SEAM_ANGLE_DEG = 85.0
# Full grids have no terminal to spare, so among several shells some satellites give one up.
_GATEWAY_EVERY = 11
# Evenly filled planes would all change partners in one instant, and no route between them would
# last. So satellites look up to this far ahead or behind, by their place round the ring.
_STAGGER_S = 2 * WINDOW_S


class Grid:
    def __init__(self, constellation: Constellation) -> None:
        self._constellation = constellation
        self._shells = find_shells(constellation)
        self._needs_gateways = sum(len(shell.planes) > 1 for shell in self._shells) > 1
        places_deg = constellation.mean_orbits(constellation.start_s).phase_deg
        self._lead_s = _STAGGER_S * np.sin(np.radians(places_deg))
        self._wiring = lru_cache(_CACHED_WINDOWS)(self._wire)
        self._bridges = lru_cache(_CACHED_WINDOWS)(self._bridge)

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        half = math.floor(2 * time_s / WINDOW_S)
        along, across = self._wiring(half // 2)
        across = across[clear_of_poles(positions_km, across)]
        pairs = np.concatenate([along, across, self._bridges(half - 1), self._bridges(half)])
        return pairs[in_sight(positions_km, pairs)]

    def _wire(self, window: int) -> tuple[Ints, Ints]:
        """The pairs along planes and across them."""
        orbits = self._constellation.mean_orbits((window + 0.5) * WINDOW_S)
        along, across = [NO_PAIRS], [NO_PAIRS]
        for shell in self._shells:
            rings = [ring for plane in shell.planes if len(ring := _ring(plane, orbits))]
            along += [_pair_along(ring, orbits, shell) for ring in rings]
            across += [
                _pair_across(west, east, orbits, shell, self._lead_s)
                for west, east in zip(rings, rings[1:] + rings[:1], strict=True)
                if _side_by_side(west, east, orbits, shell)
            ]
        sideways = np.concatenate(across)
        if self._needs_gateways:
            sideways = sideways[sideways[:, 0] % _GATEWAY_EVERY != 0]
        return np.concatenate(along), sideways

    def _bridge(self, half: int) -> Ints:
        """The bridges of the window that begins `half` half-windows after time zero."""
        count = len(self._constellation)
        if self._shells and len(self._shells[0]) == count:
            return NO_PAIRS
        wirings = [np.concatenate(self._wiring(w)) for w in {half // 2, (half + 1) // 2}]
        used = np.max([np.bincount(pairs.ravel(), minlength=count) for pairs in wirings], axis=0)
        # Each shift has half of a satellite's spare terminals; an odd one goes by its index.
        share = (TERMINALS - used + (np.arange(count) + half) % 2) // 2
        start_s = half * WINDOW_S / 2
        return choose_bridges(self._constellation, self._shells, share, start_s, WINDOW_S)


def _ring(plane: Ints, orbits: MeanOrbits) -> Ints:
    alive: Ints = plane[~np.isnan(orbits.phase_deg[plane])]
    return alive[np.argsort(orbits.phase_deg[alive], kind="stable")]


def _horizon_deg(shell: Shell) -> float:
    """How far apart two of a shell's satellites can be, seen from the Earth's centre."""
    ratio = (RADIUS_KM + ATMOSPHERE_KM) / (RADIUS_KM + shell.altitude_km)
    return 2 * math.degrees(math.acos(min(ratio, 1)))


def _pair_along(ring: Ints, orbits: MeanOrbits, shell: Shell) -> Ints:
    ahead = np.roll(ring, -1)
    gap_deg = (orbits.phase_deg[ahead] - orbits.phase_deg[ring]) % 360
    pairs: Ints = np.column_stack([ring, ahead])[(gap_deg < _horizon_deg(shell)) & (ring != ahead)]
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
    near = offset_deg < min(360 / min(len(west), len(east)), _horizon_deg(shell))
    # Planes half a slot apart tie exactly. Rounding lets the indices settle it, the same way
    # every time, which pairs equal slots as Hypatia does.
    free = dict.fromkeys([*west.tolist(), *east.tolist()], 1)
    return pair_greedily(pairs[near], offset_deg[near].round(3), free)
