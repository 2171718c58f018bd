"""Makes packets the right size for the paths that they will carry."""

import math
from random import Random

from msgspec.structs import replace

from orbitmix.delivery import Capacity
from orbitmix.errors import InputError
from orbitmix.packet import MAX_DATAGRAM_BYTES, MAX_SEGMENT_HOPS, Geometry
from orbitmix.plugins import PATH_STRATEGY, load
from orbitmix.routes import (
    EpochPlan,
    PathChooser,
    Routes,
)
from orbitmix.settings import Paths, Settings, geometry_of
from orbitmix.words import counted

_SAMPLED_PROVIDERS = 16
_TRIALS = 50
SPARE_HOPS = 4
_MAX_ROUTE_HOPS = 250
_JUMBO_BYTES = 9000  # The most that the setting allows.
_LEAST_SHARE_OF_HOPS = 0.6


def hops_for_walks(paths: Paths, segment_hops: int, route_hops: int) -> tuple[int, int]:
    """Mixes fall anywhere on a walk, so one segment can be nearly all of it."""
    links = paths.length + 1 + SPARE_HOPS
    if paths.mixes != "all":
        segment_hops = max(segment_hops, min(links, MAX_SEGMENT_HOPS))
    return segment_hops, max(route_hops, links)


def hops_for_own_strategy(
    paths: Paths, plan: EpochPlan, providers: range, segment_hops: int, route_hops: int
) -> tuple[int, int]:
    """Tries the user's function on every kind of packet, and makes room for what it gives."""
    routes, rng = Routes(plan.satellites, plan.mean_delay_s, plan.links_in_orbit), Random(0)
    sampled = rng.sample(providers, min(len(providers), _SAMPLED_PROVIDERS))
    for provider, tree in zip(sampled, plan.trees(sampled), strict=True):
        routes.add(provider, tree.data)
    chooser, found = PathChooser(paths, MAX_SEGMENT_HOPS, _MAX_ROUTE_HOPS, rng), []
    for _ in range(_TRIALS):
        ends, mix = rng.choices(sampled, k=2), rng.choice(routes.mixes)
        found += [chooser.choose(routes, ends[0], ends[1]), chooser.choose(routes, mix, mix)]
        found.append(chooser.back(routes, ends[0], ends[1]))
    if not (whole := [path for path in found if path and path.mix_at]):
        raise load(PATH_STRATEGY, paths.strategy).error("gave no path that fits in a packet")
    longest = max(len(segment) for path in whole for segment in path.segments)
    return (
        max(segment_hops, min(longest + SPARE_HOPS, MAX_SEGMENT_HOPS)),
        max(route_hops, max(len(path.nodes) for path in whole) + SPARE_HOPS),
    )


def check_walks(settings: Settings, linked: int) -> None:
    geometry = geometry_of(settings)
    links = min(geometry.route_hops, (geometry.mixes + 1) * geometry.segment_hops)
    if settings.paths.length > linked:
        raise InputError(f"paths.length is more than the {linked} satellites that stay linked")
    if settings.paths.length >= links:
        raise InputError(
            f"a packet has room for walks of {counted(links - 1, 'satellite')}: lower "
            "paths.length, or raise "
            "packet.datagram_bytes, packet.route_hops or packet.segment_hops"
        )


def widen_datagrams(settings: Settings, segment_hops: int, route_hops: int) -> Settings:
    """Walks, users' strategies and mixing at every satellite can outgrow the usual datagram.

    Unless the user chose another size, it grows to leave a message as much room as usual.
    """
    usual, paths = Geometry(), settings.paths
    can_outgrow = paths.mixes == "all" or paths.needs_links
    if not can_outgrow or settings.packet.datagram_bytes != usual.datagram_bytes:
        return settings
    roomy = _sized(_with_datagrams(settings, MAX_DATAGRAM_BYTES), segment_hops, route_hops)
    spare = _room(geometry_of(roomy)) - _room(usual)
    size = min(MAX_DATAGRAM_BYTES - spare, _JUMBO_BYTES)
    fits = _fits(_sized(settings, segment_hops, route_hops))
    return settings if fits else _with_datagrams(settings, size)


def _room(geometry: Geometry) -> int:
    return geometry.message_bytes - geometry.reply_block_bytes


def _with_datagrams(settings: Settings, size: int) -> Settings:
    return replace(settings, packet=replace(settings.packet, datagram_bytes=size))


def _sized(settings: Settings, segment_hops: float, route_hops: float) -> Settings:
    packet = replace(
        settings.packet,
        segment_hops=settings.packet.segment_hops or math.ceil(segment_hops),
        route_hops=settings.packet.route_hops or min(math.ceil(route_hops), _MAX_ROUTE_HOPS),
    )
    return replace(settings, packet=packet)


def _fits(settings: Settings) -> bool:
    try:
        return Capacity.of(geometry_of(settings)).fits_every_request
    except InputError:
        return False


def fit_hops(settings: Settings, segment_hops: int, route_hops: int) -> Settings:
    """Where the longest routes leave no room for a message, senders do without them."""
    shrink = 1.0
    while True:
        fitted = _sized(settings, segment_hops * shrink, route_hops * shrink)
        try:
            if not Capacity.of(geometry_of(fitted)).fits_every_request:
                raise InputError("packet.datagram_bytes leaves too little room for a message")
        except InputError:
            if (shrink := shrink - 0.05) < _LEAST_SHARE_OF_HOPS:
                raise
        else:
            return fitted
