from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix import packet
from orbitmix.errors import PeerError
from tests.packet.routes import flip_bit, route_of, runs_of, share_of_bits_changed, travel

GEOMETRY = packet.Geometry()
ROUTE = route_of(range(40), [41, 42], [43], [44, 45])
TAG = bytes(packet.TAG_BYTES)
BLOCK, KEYS = packet.make_reply_block(GEOMETRY, 7, ROUTE, TAG)
REPLY = packet.use_reply_block(GEOMETRY, BLOCK, b"")


def test_a_reply_looks_like_a_forward_packet():
    forward = packet.wrap(GEOMETRY, 7, ROUTE, TAG, b"")
    start = GEOMETRY.header_start
    links = zip(travel(GEOMETRY, REPLY)[0], travel(GEOMETRY, forward)[0], strict=True)
    for (_, reply_frame), (_, forward_frame) in links:
        assert reply_frame[:start] == forward_frame[:start]
        noise = reply_frame[start:]
        assert 0.45 < share_of_bits_changed(noise, bytes(len(noise))) < 0.55
        assert bytes(8) not in noise


def test_two_blocks_for_one_route_share_no_header_bytes():
    block, _ = packet.make_reply_block(GEOMETRY, 7, ROUTE, TAG)
    other = packet.use_reply_block(GEOMETRY, block, b"")
    assert not runs_of(REPLY[GEOMETRY.header_start :]) & runs_of(other[GEOMETRY.header_start :])


def test_a_second_use_is_a_replay():
    _, first, _ = travel(GEOMETRY, REPLY)
    _, second, _ = travel(GEOMETRY, packet.use_reply_block(GEOMETRY, BLOCK, b"again"))
    assert first[0].replay_tag == second[0].replay_tag


def test_only_the_blocks_own_keys_open_a_reply():
    _, _, arrival = travel(GEOMETRY, REPLY)
    _, other_keys = packet.make_reply_block(GEOMETRY, 7, ROUTE, TAG)
    with pytest.raises(PeerError, match="bad_payload"):
        packet.open_reply(GEOMETRY, other_keys, arrival.payload)
    with pytest.raises(PeerError, match="bad_payload"):
        packet.open_payload(GEOMETRY, arrival.payload)


@given(st.integers(8 * GEOMETRY.payload_start, 8 * GEOMETRY.frame_bytes - 1))
def test_a_flipped_bit_in_a_reply_is_rejected(bit):
    _, _, arrival = travel(GEOMETRY, flip_bit(REPLY, bit))
    with pytest.raises(PeerError, match="bad_payload"):
        packet.open_reply(GEOMETRY, KEYS, arrival.payload)


@given(st.binary(max_size=400).filter(lambda block: len(block) != GEOMETRY.reply_block_bytes))
def test_a_block_of_the_wrong_length_is_refused(block):
    with pytest.raises(PeerError, match="bad_length"):
        packet.use_reply_block(GEOMETRY, block, b"")


@pytest.mark.parametrize("geometry", [GEOMETRY, packet.Geometry(segment_hops=126, route_hops=4)])
def test_a_block_with_any_segment_length_gives_a_whole_frame_or_a_peer_error(geometry):
    accepted = []
    for links in range(256):
        block = (bytes(17) + bytes([links])).ljust(geometry.reply_block_bytes, b"\1")
        with suppress(PeerError):
            assert len(packet.use_reply_block(geometry, block, b"")) == geometry.frame_bytes
            accepted.append(links)
    assert accepted == list(range(1, 1 + min(geometry.segment_hops, geometry.route_hops)))
