"""Routes, and the routing information that the header holds for each of their hops.

A mix reads its delay and the next segment. The final hop reads a marker and the tag.
"""

from collections.abc import Sequence
from itertools import pairwise
from struct import Struct
from typing import NamedTuple

from orbitmix.errors import PeerError

from ._geometry import (
    DELAY_BYTES,
    FINAL_MARK,
    FINAL_ROUTING_BYTES,
    MAX_SEGMENT_HOPS,
    NODE_BYTES,
    NODE_LIMIT,
    TAG_BYTES,
    Geometry,
)

TICKS_PER_S = 10_000
_FINAL = bytes([FINAL_MARK])
_SEGMENTS = [Struct(f">{nodes}H") for nodes in range(MAX_SEGMENT_HOPS + 1)]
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
    nodes: list[int] = []
    for hop in hops:
        if not 1 <= len(hop.segment) <= geometry.segment_hops:
            raise ValueError(f"a segment has 1 to {geometry.segment_hops} node ids")
        nodes += hop.segment
    if min(nodes) < 0 or max(nodes) >= NODE_LIMIT:
        raise ValueError(f"a segment has node ids from 0 to {NODE_LIMIT - 1}")
    if len(nodes) > geometry.route_hops:
        raise ValueError(f"a route has at most {geometry.route_hops} links, not {len(nodes)}")
    relays = [
        _encode_delay(mix.delay_s) + encode_segment(following.segment)
        for mix, following in pairwise(hops)
    ]
    return [*relays, _FINAL + tag]


def decode_tag(routing: bytes) -> bytes | None:
    """The tag, if this routing is a final hop's."""
    return routing[1:] if len(routing) == FINAL_ROUTING_BYTES and routing[:1] == _FINAL else None


def decode_relay(geometry: Geometry, routing: bytes) -> tuple[float, Sequence[int]]:
    """A mix's delay and next segment."""
    delay_s = int.from_bytes(routing[:DELAY_BYTES]) / TICKS_PER_S
    if delay_s > MAX_DELAY_S:
        raise PeerError("bad_route")
    return delay_s, decode_segment(geometry, routing[DELAY_BYTES:])


def encode_segment(segment: Sequence[int]) -> bytes:
    return _SEGMENTS[len(segment)].pack(*segment)


def decode_segment(geometry: Geometry, encoded: bytes) -> Sequence[int]:
    count = len(encoded) // NODE_BYTES
    if len(encoded) % NODE_BYTES or not 1 <= count <= geometry.segment_hops:
        raise PeerError("bad_route")
    segment = _SEGMENTS[count].unpack(encoded)
    if max(segment) >= NODE_LIMIT:
        raise PeerError("bad_route")
    return segment


def _encode_delay(delay_s: float) -> bytes:
    if not 0 <= delay_s <= MAX_DELAY_S:
        raise ValueError(f"a delay is from 0 to {MAX_DELAY_S:g} s, not {delay_s}")
    return round(delay_s * TICKS_PER_S).to_bytes(DELAY_BYTES)
