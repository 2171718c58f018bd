import os
from itertools import combinations
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix.errors import PeerError
from orbitmix.noise import Greeted, Greeting, Session, Sessions, StaticKey
from orbitmix.noise._session import OVERLAP_S, REPLAY_WINDOW, Direction
from tests.packet.routes import flip_bit, runs_of

NEAR, FAR = StaticKey(bytes([1] * 32)), StaticKey(bytes([2] * 32))


def session_pair(made_s=0.0):
    there, back = (Direction(os.urandom(32), os.urandom(32)) for _ in range(2))
    return Session(there, back, made_s), Session(back, there, made_s)


def test_a_handshake_carries_its_payloads_and_survives_spoilt_messages():
    greeting = Greeting(NEAR, FAR.public, b"here", b"hi")
    for bit in Random(0).sample(range(8 * len(greeting.hello)), 20):
        with pytest.raises(PeerError):
            Greeted(FAR, flip_bit(greeting.hello, bit), b"here")
    greeted = Greeted(FAR, greeting.hello, b"here")
    assert (greeted.static, greeted.payload) == (NEAR.public, b"hi")
    far, welcome = greeted.answer(0.0, b"ho")
    for bit in Random(0).sample(range(8 * len(welcome)), 20):
        with pytest.raises(PeerError):
            greeting.finish(flip_bit(welcome, bit), 0.0)
    near, payload = greeting.finish(welcome, 0.0)
    assert payload == b"ho"
    assert far.open(near.seal(b"h", b"there"), 1) == b"there"
    assert near.open(far.seal(b"h", b"back"), 1) == b"back"
    assert near.open(near.seal(b"h", b"reflected"), 1) is None


def test_a_hello_is_for_one_responder_and_one_purpose_and_from_its_keys_holder():
    impostor = StaticKey(bytes([3] * 32))
    hello = Greeting(NEAR, FAR.public, b"here").hello
    impostor.public = NEAR.public
    forged = Greeting(impostor, FAR.public, b"here").hello
    for attempt in (NEAR, hello, b"here"), (FAR, hello, b"there"), (FAR, forged, b"here"):
        with pytest.raises(PeerError, match="bad_handshake"):
            Greeted(*attempt)


def test_every_bit_of_a_sealed_datagram_is_authenticated():
    near, far = session_pair()
    datagram = near.seal(b"head", bytes(40))
    assert all(far.open(flip_bit(datagram, bit), 4) is None for bit in range(8 * len(datagram)))
    assert all(far.open(datagram[:size], 4) is None for size in range(len(datagram)))
    assert far.open(datagram, 4) == bytes(40)


def test_neither_content_nor_counter_shows():
    near, other = session_pair()[0], session_pair()[0]
    for a, b in combinations([each.seal(b"", bytes(100)) for each in (near, near, other)], 2):
        assert not runs_of(a) & runs_of(b)
    counters = [near.seal(b"", b"")[:12] for _ in range(200)]
    assert all(len(set(column)) > 100 for column in zip(*counters, strict=True))


@given(st.lists(st.integers(0, 12) | st.integers(REPLAY_WINDOW - 2, REPLAY_WINDOW + 12)))
def test_a_counter_opens_once_in_any_order_while_it_is_in_the_window(counters):
    (near, far), seen = session_pair(), set()
    for counter in counters:
        datagram = near.outward.seal(b"", counter, b"x")
        if counter in seen or counter <= max(seen, default=0) - REPLAY_WINDOW:
            with pytest.raises(PeerError, match="duplicate"):
                far.open(datagram, 0)
        else:
            assert far.open(datagram, 0) == b"x"
            seen.add(counter)


def test_a_replaced_session_opens_for_a_moment_and_none_outlives_its_time():
    (old, far_old), (new, far_new) = session_pair(), session_pair()
    sessions = Sessions(60)
    sessions.switch_to(far_old, 0.0)
    sessions.switch_to(far_new, 0.0)
    for now_s, opens in (1, [b"x", b"x"]), (OVERLAP_S, [None, b"x"]), (60, [None, None]):
        sessions.expire(now_s)
        assert [sessions.open(each.seal(b"", b"x"), 0) for each in (old, new)] == opens
