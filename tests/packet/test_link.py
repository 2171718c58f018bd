import random
from itertools import combinations
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix import packet
from orbitmix.errors import PeerError
from orbitmix.packet import _curve, _link
from tests.packet.routes import flip_bit, node_key, node_secret, runs_of

GEOMETRY = packet.Geometry()
KEYS = [node_key(node) for node in range(2 * _link.MAX_CACHED_CIPHERS)]
FRAME = random.Random(0).randbytes(GEOMETRY.frame_bytes)
DAY_S = 86_400
NOW_S = 20_000.5 * DAY_S


def cipher(node):
    return packet.LinkCipher(GEOMETRY, node, node_secret(node), KEYS)


DATAGRAM = cipher(1).seal(2, FRAME, NOW_S)


@given(st.floats(-1e10, 1e10), st.floats(-DAY_S + 1, DAY_S - 1))
def test_a_frame_crosses_a_link_whose_clocks_differ_by_under_a_day(now_s, skew_s):
    datagram = cipher(1).seal(2, FRAME, now_s)
    assert len(datagram) == GEOMETRY.datagram_bytes
    assert cipher(2).open(datagram, now_s + skew_s) == (1, FRAME)


def test_a_link_outlives_the_day_byte():
    sender, receiver = cipher(1), cipher(2)
    for day in range(300):
        datagram = sender.seal(2, FRAME, day * DAY_S)
        assert datagram[3] == day % 256
        assert receiver.open(datagram, day * DAY_S) == (1, FRAME)


@pytest.mark.parametrize(("days", "reason"), [(2, "bad_day"), (-2, "bad_day"), (256, "link_mac")])
def test_a_datagram_from_another_day_is_refused(days, reason):
    receiver = cipher(2)
    receiver.open(DATAGRAM, NOW_S)
    with pytest.raises(PeerError, match=reason):
        receiver.open(DATAGRAM, NOW_S + days * DAY_S)


def test_no_bytes_repeat_between_datagrams_links_or_restarts():
    running = cipher(1)
    datagrams = [running.seal(peer, FRAME, NOW_S) for peer in (2, 2, 3)]
    for a, b in combinations([FRAME, DATAGRAM, *datagrams], 2):
        assert not runs_of(a) & runs_of(b)


def test_every_bit_is_authenticated():
    receiver = cipher(2)
    for bit in range(8 * GEOMETRY.datagram_bytes):
        with pytest.raises(PeerError):
            receiver.open(flip_bit(DATAGRAM, bit), NOW_S)
    assert receiver.open(DATAGRAM, NOW_S) == (1, FRAME)


def test_a_datagram_opens_only_on_its_own_link_and_in_its_own_direction():
    reflected = DATAGRAM[:1] + (2).to_bytes(2) + DATAGRAM[3:]
    for node, datagram in [(3, DATAGRAM), (1, DATAGRAM), (1, reflected)]:
        with pytest.raises(PeerError, match="bad_link_mac"):
            cipher(node).open(datagram, NOW_S)


@given(st.binary(max_size=4), st.just(GEOMETRY.datagram_bytes) | st.integers(0, 2000))
def test_garbage_of_any_length_is_only_a_peer_error(start, length):
    with pytest.raises(PeerError):
        cipher(2).open((DATAGRAM[:1] + start + FRAME * 2)[:length], NOW_S)


def test_garbage_neither_flushes_a_key_nor_repeats_a_multiplication():
    receiver = cipher(2)
    receiver.open(DATAGRAM, NOW_S)
    with mock.patch.object(_curve, "multiply", wraps=_curve.multiply) as multiply:
        for sender in [*range(3, len(KEYS) + 10)] * 3:
            with pytest.raises(PeerError):
                receiver.open(DATAGRAM[:1] + sender.to_bytes(2) + DATAGRAM[3:], NOW_S)
    assert multiply.call_count == len(KEYS) - 3
    with mock.patch.object(_link, "AESGCM") as new_cipher:
        assert receiver.open(DATAGRAM, NOW_S) == (1, FRAME)
    new_cipher.assert_not_called()


def test_more_peers_than_the_cache_holds():
    hub = cipher(0)
    for node in [*range(1, len(KEYS)), 1]:
        peer = cipher(node)
        assert peer.open(hub.seal(node, FRAME, NOW_S), NOW_S) == (0, FRAME)
        assert hub.open(peer.seal(0, FRAME, NOW_S), NOW_S) == (node, FRAME)
    assert len(hub._inbound) == len(hub._outbound) == _link.MAX_CACHED_CIPHERS


def test_a_label_that_names_no_node_is_a_peer_error():
    with pytest.raises(PeerError, match="unknown_node"):
        cipher(1).seal(len(KEYS), FRAME, NOW_S)


def test_a_frame_of_another_size_is_never_sent():
    with pytest.raises(ValueError, match="1200 bytes"):
        cipher(1).seal(2, FRAME[1:], NOW_S)
