"""The SR-MPLS label stack that takes a frame along one segment.

Entries follow RFC 3032: a 20-bit label, 3 bits of traffic class, the bottom-of-stack bit and a
TTL. The stack holds a Node SID for each node still ahead, the Service SID, then zeros. Every pop
adds a zero entry and the TTL never changes, so nothing shows how far a frame has come. It cannot
loop for ever either, since each hop takes a label away. A node that writes a detour into the stack
counts that in the Service SID's traffic class, so that detours can be limited too.
"""

import struct
from collections.abc import Sequence
from functools import cache

from orbitmix.errors import PeerError

from ._geometry import EPOCH_BYTES, LABEL_BYTES, NODE_LIMIT, Geometry

_FIRST_NODE_SID = 16_000
_SERVICE_SID = 15_000  # "Unwrap this." A local label, the same at every node.
_LABEL_SHIFT = 12
_BOTTOM_OF_STACK = 0x100
_TTL = 255
_CLASS_SHIFT = 9
CLASS_BITS = 0b111 << _CLASS_SHIFT

_STEP = 1 << _LABEL_SHIFT
_BELOW_LABEL = _STEP - 1
_FIRST_NODE_ENTRY = _FIRST_NODE_SID << _LABEL_SHIFT | _TTL
SERVICE_ENTRY = _SERVICE_SID << _LABEL_SHIFT | _BOTTOM_OF_STACK | _TTL
_EMPTY_ENTRY = bytes(LABEL_BYTES)
_SECOND_ENTRY_START = EPOCH_BYTES + LABEL_BYTES
_top_two_entries = struct.Struct(f">{EPOCH_BYTES}xII").unpack_from


def node_entry(node: int) -> int:
    return _FIRST_NODE_ENTRY + node * _STEP


@cache  # Bounded by the ids of nodes.
def _packed_entry(node: int) -> bytes:
    return node_entry(node).to_bytes(LABEL_BYTES)


def build_stack(geometry: Geometry, segment: Sequence[int], detours: int = 0) -> bytes:
    service = (SERVICE_ENTRY | detours << _CLASS_SHIFT).to_bytes(LABEL_BYTES)
    stack = b"".join(map(_packed_entry, segment)) + service
    return stack.ljust(geometry.header_start - EPOCH_BYTES, b"\0")


def read_stack(geometry: Geometry, frame: bytes) -> tuple[list[int], int]:
    """The nodes still ahead in the segment, and how many detours the frame has made in it."""
    if len(frame) != geometry.frame_bytes:
        raise PeerError("bad_length")
    nodes: list[int] = []
    for entry in struct.unpack_from(f">{geometry.segment_hops + 1}I", frame, EPOCH_BYTES):
        if nodes and entry & ~CLASS_BITS == SERVICE_ENTRY:
            return nodes, (entry & CLASS_BITS) >> _CLASS_SHIFT
        nodes.append(_node_of(entry))
    raise PeerError("bad_label")


def restack(geometry: Geometry, frame: bytes, nodes: Sequence[int], detours: int) -> bytes:
    """The same packet, under a stack that `read_stack` would read so."""
    stack = build_stack(geometry, nodes, detours)
    return frame[:EPOCH_BYTES] + stack + frame[geometry.header_start :]


def next_node(frame: bytes) -> int:
    """The node to send a frame to."""
    try:
        top, _ = _top_two_entries(frame)
    except struct.error:
        raise PeerError("bad_length") from None
    return _node_of(top)


def switch(geometry: Geometry, frame: bytes, node: int) -> tuple[int, bytes] | None:
    """Pop `node`'s label: the next node and the frame for it, or None if `node` must unwrap."""
    if len(frame) != geometry.frame_bytes:
        raise PeerError("bad_length")
    top, second = _top_two_entries(frame)
    if top != _FIRST_NODE_ENTRY + node * _STEP:
        _node_of(top)  # What is no Node SID at all counts under a reason of its own.
        raise PeerError("misrouted")
    peer = (second >> _LABEL_SHIFT) - _FIRST_NODE_SID
    if second & _BELOW_LABEL != _TTL or not 0 <= peer < NODE_LIMIT:  # `_node_of`, without a call.
        if second & ~CLASS_BITS == SERVICE_ENTRY:
            return None
        raise PeerError("bad_label")
    end = geometry.header_start
    return peer, b"".join(
        (frame[:EPOCH_BYTES], frame[_SECOND_ENTRY_START:end], _EMPTY_ENTRY, frame[end:])
    )


def _node_of(entry: int) -> int:
    node = (entry >> _LABEL_SHIFT) - _FIRST_NODE_SID
    if entry % _STEP != _TTL or not 0 <= node < NODE_LIMIT:
        raise PeerError("bad_label")
    return node
