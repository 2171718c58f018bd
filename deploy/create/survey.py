"""Looks at a constellation before building on it: does it work, and how long are its routes?"""

import math
from collections.abc import Callable
from random import Random

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from orbitmix.cli.constellation_options import describe_split
from orbitmix.errors import InputError
from orbitmix.orbits import Topology
from orbitmix.plugins import DELAY_RULE
from orbitmix.routes import (
    NO_WAY,
    RANDOM_WAYPOINTS,
    EpochPlan,
    count_hops,
    largest_component,
    plan_epoch,
    planning_window_s,
)
from orbitmix.settings import Settings, reach_hops
from orbitmix.words import counted

from ._packet_size import (
    SPARE_HOPS,
    check_walks,
    fit_hops,
    hops_for_own_strategy,
    hops_for_walks,
    widen_datagrams,
)

_LOOKS_AT_S = (0.0, 1500.0, 3000.0)
_SAMPLED_MIXES = 16
_MAX_SEGMENT_HOPS = 64


def survey(
    settings: Settings, topology: Topology, warn: Callable[[str], None]
) -> tuple[Settings, float]:
    """`settings`, with packets sized for this constellation's routes unless the user set them; and
    the share of satellites that can serve as mixes."""
    plans = [_plan(settings, topology, offset_s) for offset_s in _LOOKS_AT_S]
    satellites, mixes = plans[0].satellites, settings.paths.fewest_mixes
    if len(plans[0].mean_delay_s) <= mixes:
        raise InputError(
            f"under links.model={topology.links} at most {len(plans[0].mean_delay_s)} of "
            f"{counted(satellites, 'satellite stays', 'satellites stay')} linked, which is too few "
            f"for paths of {counted(mixes, 'mix', 'mixes')}"
        )
    connected = [largest_component(satellites, plan.pairs) for plan in plans]
    if (fewest := min(map(len, connected))) < satellites:
        split = describe_split(satellites, fewest, topology.links)
        warn(f"{split} in some epochs, and carry nothing then")
    providers = range(satellites, satellites + len(topology.sites))
    _check_sites(topology, plans[0], connected[0], warn)
    from_ground = [_hops(plan, list(providers)) for plan in plans]
    segment_hops = int(np.max(from_ground)) + SPARE_HOPS
    route_hops = 2 * segment_hops
    if settings.paths.strategy in ("random", "chains"):
        between = _hops(plans[0], list(plans[0].mean_delay_s)[:: 1 + satellites // _SAMPLED_MIXES])
        legs = 1 + (RANDOM_WAYPOINTS if settings.paths.mixes == "all" else mixes)
        segment_hops = max(segment_hops, int(between.max()) + SPARE_HOPS)
        route_hops = max(route_hops, math.ceil(1.5 * legs * between.mean()))
    hops = min(segment_hops, _MAX_SEGMENT_HOPS), route_hops + 2 * mixes
    if settings.in_rounds:  # A header names one node for each hop, and mixes find the routes.
        hops = hops[0], mixes + 1
    elif settings.paths.strategy == "walk":
        hops = hops_for_walks(settings.paths, *hops)
    elif settings.paths.is_own:
        hops = hops_for_own_strategy(settings.paths, plans[0], providers, *hops)
    try:
        fitted = fit_hops(widen_datagrams(settings, *hops), *hops)
    except InputError as error:
        if segment_hops <= _MAX_SEGMENT_HOPS:
            raise
        raise InputError(
            f"under {topology.links} links, routes are up to {segment_hops - SPARE_HOPS} hops "
            "long, which is too long for a packet to carry: choose a links.model that gives more "
            f"links ({error})"
        ) from None
    if settings.paths.strategy == "walk":
        check_walks(fitted, fewest)
        warn("with paths.strategy = walk, the directory's list of links can steer paths")
    if (size := fitted.packet.datagram_bytes) != settings.packet.datagram_bytes:
        warn(
            f"these paths need datagrams of {size} bytes, so packet.datagram_bytes is set to that; "
            "between hosts, IP fragments those that exceed the MTU"
        )
    return fitted, _usable_share(fitted, connected, from_ground)


def usable_share(settings: Settings, topology: Topology) -> float:
    plans = [_plan(settings, topology, offset_s) for offset_s in _LOOKS_AT_S]
    providers = [plans[0].satellites + site for site in range(len(topology.sites))]
    connected = [largest_component(plan.satellites, plan.pairs) for plan in plans]
    return _usable_share(settings, connected, [_hops(plan, providers) for plan in plans])


def _usable_share(
    settings: Settings, connected: list[NDArray[np.int64]], from_ground: list[NDArray[np.int64]]
) -> float:
    """The least share of satellites that are linked, and that a provider's packets can reach."""
    reach, shares = reach_hops(settings), []
    for linked, hops in zip(connected, from_ground, strict=True):
        near = np.count_nonzero((hops[:, linked] > 0) & (hops[:, linked] <= reach), axis=1)
        shares.append(near[near > 0].min(initial=len(linked)) / hops.shape[1])
    return float(min(shares))


def _check_sites(
    topology: Topology, plan: EpochPlan, connected: NDArray[np.int64], warn: Callable[[str], None]
) -> None:
    """Says which sites start with no way into the network, and why."""
    at_start = topology.at(topology.constellation.start_s).pairs
    for node, site in enumerate(topology.sites, plan.satellites):
        lasting = plan.pairs[plan.pairs[:, 1] == node, 0]
        if np.isin(lasting, connected).any():
            continue
        if len(lasting):
            problem = "in sight only of satellites that are cut off from the rest"
        elif node in at_start[:, 1]:
            problem = "with no satellite that stays in sight for a whole epoch"
        else:
            problem = "with no satellite in sight"
        rule = topology.ground if site.mask_deg is None else f"its own mask of {site.mask_deg:g}°"
        warn(f"{site.name or 'a site'} starts {problem} ({rule})")


def _plan(settings: Settings, topology: Topology, offset_s: float) -> EpochPlan:
    start_s = topology.constellation.start_s + offset_s
    times_s = np.linspace(*planning_window_s(settings, 0.0), 3) * settings.time.speed
    # A user's rule is tried here. Our own would only cost time.
    own = DELAY_RULE.names_code(settings.mix.delays)
    mixing = settings.mix if own else replace(settings.mix, delays="uniform")
    snapshots = [topology.at(start_s + time_s) for time_s in times_s]
    return plan_epoch(replace(settings, mix=mixing), snapshots, Random(0))


def _hops(plan: EpochPlan, roots: list[int]) -> NDArray[np.int64]:
    """The links from each satellite to each root; 0 where there is no way."""
    hops = count_hops(plan.trees(roots), roots).astype(np.int64)
    return np.where(hops == NO_WAY, 0, hops)
