"""The two ends of one link, driven by hand."""

from random import Random
from unittest import mock

import pytest

from orbitmix.errors import PeerError
from orbitmix.links._end import PATIENCE_S, RETRY_S, LinkEnd
from orbitmix.noise import StaticKey, _handshake
from orbitmix.packet import Geometry
from tests.packet.routes import flip_bit, node_key, node_secret

GEOMETRY = Geometry()
LIFE_S = 600.0


def new_end(node, peer, geometry=GEOMETRY):
    return LinkEnd(geometry, node, StaticKey(node_secret(node)), peer, node_key(peer), LIFE_S)


class Wire:
    def __init__(self, seed=0, geometry=GEOMETRY):
        self.ends = [new_end(0, 1, geometry), new_end(1, 0, geometry)]
        self.rng, self.frame = Random(seed), bytes(geometry.frame_bytes)
        self.now_s, self.loss, self.flying, self.sent = 0.0, 0.0, [], []

    def post(self, source, datagrams):
        self.sent += [(source, datagram) for datagram in datagrams]
        self.flying += [(source, each) for each in datagrams if self.rng.random() >= self.loss]

    def run(self, seconds):
        for _ in range(round(seconds / RETRY_S)):
            self.now_s += RETRY_S
            for end in self.ends:
                end.expire(self.now_s)
                wanted = end.wants_to_greet(self.now_s)
                self.post(end.node, end.greet(self.now_s) if wanted else end.repeat(self.now_s))
            while self.flying:
                source, datagram = self.flying.pop(self.rng.randrange(len(self.flying)))
                try:
                    self.post(1 - source, self.ends[1 - source].shake(datagram, self.now_s))
                except PeerError as error:
                    assert error.reason != "bad_key"
        return self

    def carries_frames(self):
        try:
            sealed = [(end.seal(self.frame), self.ends[end.peer]) for end in self.ends]
            return all(each and far.open(each) == self.frame for each, far in sealed)
        except PeerError:
            return False


@pytest.mark.parametrize("geometry", [GEOMETRY, Geometry(512, 1, 4, 8), Geometry(9000)])
def test_a_link_is_keyed_in_one_exchange_of_datagrams_of_the_one_size(geometry):
    wire = Wire(geometry=geometry)
    assert not wire.carries_frames() and wire.run(RETRY_S).carries_frames()
    datagrams = [datagram for _, datagram in wire.sent] + [wire.ends[0].seal(wire.frame)]
    assert {len(datagram) for datagram in datagrams} == {geometry.datagram_bytes}


def test_a_link_is_keyed_before_routes_may_use_it_though_a_third_of_datagrams_are_lost():
    for seed in range(40):
        wire = Wire(seed)
        wire.loss = 1 / 3
        assert wire.run(PATIENCE_S).carries_frames(), seed


def test_restarts_replays_and_outages_in_any_order_leave_a_working_link():
    for seed in range(25):
        wire = Wire(seed)
        for _ in range(8):
            wire.loss = wire.rng.choice([0, 0.5, 1])
            wire.run(wire.rng.choice([RETRY_S, 1, 6]))
            wire.flying += wire.rng.sample(wire.sent, min(len(wire.sent), wire.rng.choice([0, 9])))
            if (node := wire.rng.randrange(4)) < 2:
                wire.ends[node] = new_end(node, 1 - node)
        wire.loss = 0
        assert wire.run(2 * PATIENCE_S).carries_frames(), seed
        count = len(wire.run(PATIENCE_S).sent)  # A stale hello may cost one more handshake.
        assert len(wire.run(2 * PATIENCE_S).sent) == count, seed


def test_replayed_handshakes_never_interrupt_frames():
    wire = Wire().run(1)
    first = list(wire.sent)
    wire.now_s += 0.85 * LIFE_S
    wire.run(1).flying.extend(first)
    assert all(wire.run(RETRY_S).carries_frames() for _ in range(50))


def test_a_frame_opens_once_on_its_own_link_and_in_its_own_direction():
    wire, other = Wire().run(1), Wire().run(1)
    datagram = wire.ends[0].seal(wire.frame)
    for end in wire.ends[0], other.ends[1]:
        with pytest.raises(PeerError, match="bad_link_mac"):
            end.open(datagram)
    assert wire.ends[1].open(datagram) == wire.frame
    with pytest.raises(PeerError, match="duplicate"):
        wire.ends[1].open(datagram)
    with pytest.raises(ValueError, match="1200 bytes"):
        wire.ends[0].seal(wire.frame[1:])


def test_forged_handshakes_cost_one_multiplication_in_all_and_displace_nothing():
    (first, second), far = new_end(0, 1).greet(0.0), new_end(1, 0)
    with mock.patch.object(_handshake, "_agree", wraps=_handshake._agree) as agree:
        far.shake(first, 0.0)
        for forged in [
            *new_end(2, 1).greet(0.0),
            *(flip_bit(second, b) for b in range(0, 9856, 9)),
        ]:
            agree.reset_mock()
            with pytest.raises(PeerError):
                far.shake(forged, 0.0)
            agree.assert_not_called()
    assert len(far.shake(second, 0.0)) == 1
