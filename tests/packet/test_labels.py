import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix import packet
from orbitmix.errors import PeerError
from tests.packet.routes import route_of, travel

GEOMETRY = packet.Geometry()


def frame_along(segment):
    return packet.wrap(GEOMETRY, 0, route_of(segment), bytes(packet.TAG_BYTES), b"")


def stack_of(frame):
    return frame[1 : GEOMETRY.header_start]


FRAME = frame_along([5, 64_999])


def test_the_stack_is_made_of_rfc_3032_entries():
    entries = [entry for (entry,) in struct.iter_unpack(">I", stack_of(FRAME))]
    label_class_bottom_ttl = [(e >> 12, e >> 9 & 7, e >> 8 & 1, e & 255) for e in entries[:3]]
    assert label_class_bottom_ttl == [(16_005, 0, 0, 255), (80_999, 0, 0, 255), (15_000, 0, 1, 255)]
    assert entries[3:] == [0] * 38


def test_the_stack_does_not_show_how_far_a_frame_has_come():
    links, _, _ = travel(GEOMETRY, frame_along(range(40)))
    for node, frame in links:
        assert stack_of(frame) == stack_of(frame_along(range(node, 40)))


def test_a_frame_for_another_node_is_misrouted():
    with pytest.raises(PeerError, match="misrouted"):
        packet.switch(GEOMETRY, FRAME, 6)


@pytest.mark.parametrize(
    "entry", [0, 15_999 << 12 | 255, 81_000 << 12 | 255, 16_005 << 12 | 254, 16_005 << 12 | 511]
)
@pytest.mark.parametrize("start", [1, 5])
def test_what_is_no_node_sid_is_a_bad_label(entry, start):
    with pytest.raises(PeerError, match="bad_label"):
        packet.switch(GEOMETRY, FRAME[:start] + entry.to_bytes(4) + FRAME[start + 4 :], 5)


@given(st.lists(st.integers(0, 64_999), min_size=41, max_size=41))
def test_a_stack_without_a_service_sid_runs_out(nodes):
    stack = b"".join(((16_000 + node) << 12 | 255).to_bytes(4) for node in nodes)
    frame = FRAME[:1] + stack + FRAME[GEOMETRY.header_start :]
    for node in nodes[:-1]:
        _, frame = packet.switch(GEOMETRY, frame, node)
    with pytest.raises(PeerError, match="bad_label"):
        packet.switch(GEOMETRY, frame, nodes[-1])
