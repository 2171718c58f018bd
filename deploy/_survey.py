"""Looks at a constellation before building on it: does it work, and how long are its routes?"""

import math
from collections.abc import Callable
from random import Random

import msgspec
import numpy as np
from numpy.typing import NDArray

from orbitmix.delivery import Capacity
from orbitmix.errors import InputError
from orbitmix.orbits import Topology
from orbitmix.routes import EpochPlan, plan_epoch, planning_window_s
from orbitmix.settings import Settings, geometry_of

_LOOKS_AT_S = (0.0, 1500.0, 3000.0)
_SAMPLED_MIXES = 16
_SPARE_HOPS = 4
_MAX_SEGMENT_HOPS = 64
_MAX_ROUTE_HOPS = 250
_LEAST_SHARE_OF_HOPS = 0.6


def survey(settings: Settings, topology: Topology, warn: Callable[[str], None]) -> Settings:
    """`settings`, with packets sized for this constellation's routes unless the user set them."""
    plans = [_plan(settings, topology, offset_s) for offset_s in _LOOKS_AT_S]
    satellites, mixes = plans[0].satellites, settings.paths.mixes
    if len(plans[0].mean_delay_s) <= mixes:
        raise InputError(
            f"under links.model={settings.links.model} at most {len(plans[0].mean_delay_s)} of "
            f"{satellites} satellites stay linked, which is too few for paths of {mixes} mixes"
        )
    providers = range(satellites, satellites + len(topology.sites))
    from_ground = [_hops(plan, list(providers)) for plan in plans]
    for site, hops in zip(topology.sites, from_ground[0], strict=True):
        if not hops[list(plans[0].mean_delay_s)].any():
            warn(f"{site.name or 'a site'} starts with no satellite in sight ({topology.ground})")
    segment_hops = int(np.max(from_ground)) + _SPARE_HOPS
    route_hops = 2 * segment_hops
    if settings.paths.strategy == "random":
        between = _hops(plans[0], list(plans[0].mean_delay_s)[:: 1 + satellites // _SAMPLED_MIXES])
        segment_hops = max(segment_hops, int(between.max()) + _SPARE_HOPS)
        route_hops = max(route_hops, math.ceil(1.5 * (mixes + 1) * between.mean()))
    return _fitted(settings, min(segment_hops, _MAX_SEGMENT_HOPS), route_hops + 2 * mixes)


def _plan(settings: Settings, topology: Topology, offset_s: float) -> EpochPlan:
    start_s = topology.constellation.start_s + offset_s
    times_s = np.linspace(*planning_window_s(settings, 0.0), 3) * settings.time.speed
    plain = msgspec.structs.replace(settings.mix, delays="uniform")
    snapshots = [topology.at(start_s + time_s) for time_s in times_s]
    return plan_epoch(msgspec.structs.replace(settings, mix=plain), snapshots, Random(0))


def _hops(plan: EpochPlan, roots: list[int]) -> NDArray[np.int64]:
    """The links from each satellite to each root; 0 where there is no way."""
    satellites = np.arange(plan.satellites)
    trees = plan.trees(roots).astype(np.int64)
    reached = trees != plan.satellites
    trees = np.where(reached, trees, satellites)
    hops, at = reached.astype(np.int64), np.broadcast_to(satellites, trees.shape)
    while (moving := (onward := np.take_along_axis(trees, at, axis=1)) != at).any():
        hops, at = hops + moving, onward
    return np.asarray(hops)


def _fitted(settings: Settings, segment_hops: int, route_hops: int) -> Settings:
    """Where the longest routes leave no room for a message, senders do without them."""
    packet, shrink = settings.packet, 1.0
    while True:
        sized = msgspec.structs.replace(
            packet,
            segment_hops=packet.segment_hops or math.ceil(segment_hops * shrink),
            route_hops=packet.route_hops or min(math.ceil(route_hops * shrink), _MAX_ROUTE_HOPS),
        )
        fitted = msgspec.structs.replace(settings, packet=sized)
        try:
            if not Capacity.of(geometry_of(fitted)).fits_every_request:
                raise InputError("packet.datagram_bytes leaves too little room for a message")
        except InputError:
            if (shrink := shrink - 0.05) < _LEAST_SHARE_OF_HOPS:
                raise
        else:
            return fitted
