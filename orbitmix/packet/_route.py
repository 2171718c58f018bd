"""Routes, and the routing information that the header holds for each of their hops.

A mix reads its delay and the next segment. The final hop reads a marker and the tag.
"""

import struct
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from orbitmix.errors import PeerError

from ._geometry import DELAY_BYTES, FINAL_ROUTING_BYTES, NODE_BYTES, NODE_LIMIT, TAG_BYTES, Geometry

_TICKS_PER_S = 10_000
_FINAL = b"\xff"
MAX_DELAY_S = 1600.0  # In ticks, its first byte is still below the final hop's marker.


class Hop(NamedTuple):
    """A node that unwraps the packet: a mix, or the final hop."""

    segment: Sequence[int]  # The nodes after the previous hop, up to and including this one.
    key: bytes  # Its X25519 public key.
    delay_s: float  # How long it holds the packet. A final hop's is ignored.


def encode_route(geometry: Geometry, hops: Sequence[Hop], tag: bytes) -> list[bytes]:
    """The routing for each hop. ValueError if the route does not fit."""
    if len(tag) != TAG_BYTES:
        raise ValueError(f"a tag has {TAG_BYTES} bytes, not {len(tag)}")
    if not 1 <= len(hops) <= geometry.mixes + 1:
        raise ValueError(f"a route has 1 to {geometry.mixes + 1} hops, not {len(hops)}")
    if not all(_fits(geometry, hop.segment) for hop in hops):
        raise ValueError(f"a segment has 1 to {geometry.segment_hops} node ids below {NODE_LIMIT}")
    links = sum(len(hop.segment) for hop in hops)
    if links > geometry.route_hops:
        raise ValueError(f"a route has at most {geometry.route_hops} links, not {links}")
    relays = [
        _encode_delay(mix.delay_s) + encode_segment(following.segment)
        for mix, following in pairwise(hops)
    ]
    return [*relays, _FINAL + tag]


def decode_tag(routing: bytes) -> bytes | None:
    """The tag, if this routing is a final hop's."""
    return routing[1:] if routing[:1] == _FINAL and len(routing) == FINAL_ROUTING_BYTES else None


def decode_relay(geometry: Geometry, routing: bytes) -> tuple[float, Sequence[int]]:
    """A mix's delay and next segment."""
    delay_s = int.from_bytes(routing[:DELAY_BYTES]) / _TICKS_PER_S
    if delay_s > MAX_DELAY_S:
        raise PeerError("bad_route")
    return delay_s, decode_segment(geometry, routing[DELAY_BYTES:])


def encode_segment(segment: Sequence[int]) -> bytes:
    return struct.pack(f">{len(segment)}H", *segment)


def decode_segment(geometry: Geometry, encoded: bytes) -> Sequence[int]:
    count, odd = divmod(len(encoded), NODE_BYTES)
    segment = struct.unpack_from(f">{count}H", encoded)
    if odd or not _fits(geometry, segment):
        raise PeerError("bad_route")
    return segment


def _fits(geometry: Geometry, segment: Sequence[int]) -> bool:
    return (
        1 <= len(segment) <= geometry.segment_hops
        and min(segment) >= 0
        and max(segment) < NODE_LIMIT
    )


def _encode_delay(delay_s: float) -> bytes:
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise ValueError(f"a delay is from 0 to {MAX_DELAY_S:g} s, not {delay_s}")
    return round(delay_s * _TICKS_PER_S).to_bytes(DELAY_BYTES)
