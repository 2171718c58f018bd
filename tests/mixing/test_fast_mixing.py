"""Mixing in the fast path must give what Python's gives, and refuse what that refuses."""

import contextlib
import os
from random import Random

import pytest

from orbitmix.compiled import why_unavailable
from orbitmix.mixing import key_epoch_at
from orbitmix.packet import Hop, unwrap, wrap
from orbitmix.packet._header import build_header
from orbitmix.packet._sphinx import build_frame
from orbitmix.protocol import Fault, FaultChange
from tests.anonymity.wiretap import Wiretap
from tests.links.busy import BUSY, counters, in_python, lingering, one_link, start

pytestmark = pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")


class Neighbour:
    """Sends frames to a mix, from a satellite of the other mixnode."""

    def __init__(self, world):
        self.world, self.geometry = world, world["London"].config.geometry
        self.near, self.far = one_link(world)
        self.node, self.mix = self.near.end.node, self.far.end.node
        self.epoch = key_epoch_at(world.testbed.settings, world.now_s) % 256
        self.host = world["mixnode-2"]
        keys, at = self.host._keys._keys[self.epoch], self.mix - self.host.config.member.first_node
        self.secret, self.key = keys.secret[at], keys.public[at].key

    def frame(self, delay_s):
        hops = [Hop([self.mix], self.key, delay_s), Hop([self.node], self.key, 0)]
        return wrap(self.geometry, self.epoch, hops, bytes(17), b"")

    def with_routing(self, routing):
        geometry, epoch = self.geometry, bytes([self.epoch])
        header, _ = build_header(geometry.beta_bytes, [self.key], [routing], epoch)
        return build_frame(geometry, epoch, [self.mix], header, os.urandom(geometry.payload_bytes))

    def send(self, *frames):
        """All at once, so that the mix finds them in one queue."""
        scheduler = self.host.scheduler
        scheduler.advance = lambda now_s: None
        for frame in frames:
            self.world.inject(self.far.port, self.near.end.seal(frame))
        del scheduler.advance
        self.world.run(1e-4)

    def tap(self):
        """What the mix sends back from now on, which then goes no further."""
        back = []
        Wiretap(self.world).watch(lambda each: bool(each.source == self.mix and back.append(each)))
        return back


@contextlib.contextmanager
def neighbour(folder, *assignments):
    with start(folder, "traffic.cover=false", *assignments).ready() as world:
        yield Neighbour(world)


def test_a_frame_leaves_unwrapped_after_its_delay_and_python_never_sees_it(tmp_path, monkeypatch):
    with neighbour(tmp_path, BUSY) as near:
        seen, back, sent_s = in_python(monkeypatch), near.tap(), near.world.now_s
        frames = [near.frame(0.1 + at / 100) for at in range(40)]
        near.send(*reversed(frames))
        assert near.host.pools() == {near.mix: 40} and near.host.gauges()["pooled"] == 40
        near.world.run(0.6)
        expected = [unwrap(near.geometry, near.secret, frame) for frame in frames]
        assert [each.frame for each in back] == [each.frame for each in expected]
        waits_s = [each.time_s - sent_s - near.far.delay_s for each in back]
        assert waits_s == pytest.approx([each.delay_s for each in expected], abs=1e-3)
        assert not seen and not near.host.pools()
        assert not lingering(near.host)


def test_stop_and_go_still_waits_for_a_batch_and_shuffles_it(tmp_path, monkeypatch):
    """Whole runs cannot be compared: batches make frames arrive at one instant, in either order."""
    with neighbour(tmp_path, BUSY, "mix.strategy=stop-and-go", "mix.batch=10") as near:
        seen, back = in_python(monkeypatch), near.tap()
        frames = [near.frame(2) for _ in range(13)]
        unwrapped = [unwrap(near.geometry, near.secret, frame).frame for frame in frames]
        near.send(*frames[:9])
        near.world.run(0.5)
        assert not back
        near.send(*frames[9:])
        near.world.run(0.5)
        batch = [each.frame for each in back]
        assert batch != unwrapped[:10] and sorted(batch) == sorted(unwrapped[:10])
        near.world.run(2)  # The rest time out.
        assert sorted(each.frame for each in back[10:]) == sorted(unwrapped[10:]) and not seen


def odd_frame(near, rng, earlier):
    geometry, good = near.geometry, near.frame(0.01)
    node, most = near.node.to_bytes(2), geometry.segment_hops
    flipped = bytearray(good)
    flipped[rng.randrange(geometry.header_start, geometry.payload_start)] ^= 1
    alpha = slice(geometry.header_start, geometry.header_start + 32)
    routings = [
        *(bytes(size) for size in range(5)),
        *(bytes(3) + node * count for count in (1, most, most + 1)),
        *(bytes(3) + node + other.to_bytes(2) for other in (64_999, 65_000)),
        *(ticks.to_bytes(3) + node for ticks in (9_000_000, 16_000_001, 0xFFFFFF)),
        bytes(3) + node + b"\0",
        b"\xff" + bytes(17),
    ]
    return rng.choice(
        [
            rng.choice(earlier),
            bytes(flipped),
            good[: alpha.start] + bytes(32) + good[alpha.stop :],
            bytes([(near.epoch + rng.choice([1, 100])) % 256]) + good[1:],
            *(near.with_routing(routing) for routing in rng.sample(routings, 4)),
        ]
    )


def test_odd_frames_among_good_ones_meet_the_same_end(tmp_path):
    def run(*assignments):
        rng, ends = Random(0), []
        with neighbour(tmp_path / str(assignments), *assignments) as near:
            back, frames = near.tap(), []
            for _ in range(150):
                frames += [near.frame(0.01) for _ in range(rng.randint(1, 3))]
                near.send(frames[-1], odd_frame(near, rng, frames), *frames[-3:-1])
                near.world.run(0.02)
                ends.append(counters(near.world)["mixnode-2"])
            return ends, sorted(each.frame[: near.geometry.header_start] for each in back)

    slow, fast = run(), run(BUSY)
    assert fast == slow
    reasons = "replay", "bad_mac", "bad_key", "bad_route", "delay_too_long", "unknown_key_epoch"
    assert all(fast[0][-1]["dropped_" + reason] for reason in reasons)


def test_a_tag_that_a_kernel_recorded_outlives_the_process(tmp_path):
    with neighbour(tmp_path, BUSY, "mix.key_epoch_s=3600", "limits.replay_tags=1024") as near:
        frames = [near.frame(0) for _ in range(1030)]
        near.send(*frames)
        count = counters(near.world)["mixnode-2"]
        assert (count["mixed"], count["dropped_replay_table_full"]) == (1024, 6)
        near.world.restart("mixnode-2")
        near.world.ready().run(1)
        Neighbour(near.world).send(*frames[:1024])
        count = counters(near.world)["mixnode-2"]
        assert (count["mixed"], count["dropped_replay"]) == (0, 1024)


def test_a_link_that_fails_during_the_delay_is_gone_round(tmp_path):
    with neighbour(tmp_path, BUSY) as near:
        back = near.tap()
        near.send(*(near.frame(3) for _ in range(600)))  # More than Python is left at once.
        near.world.fault(FaultChange("cut", Fault(link=(near.node, near.mix), hidden=True)))
        near.world.run(4)
        assert len(back) == near.world.total("rerouted") == 600
        assert near.node not in {each.target for each in back}
        assert not lingering(near.host)


def test_a_flood_of_long_delays_is_bounded_and_leaves_room_to_switch(tmp_path):
    with neighbour(tmp_path, BUSY, "limits.queue_packets=100") as near:
        near.send(*(near.frame(5) for _ in range(300)))
        pooled, shed = near.host.pools()[near.mix], near.host._mixing._pools.shed
        assert pooled <= 150 and pooled + shed == 300
        assert near.host.fast_path.send(near.mix, near.node, near.frame(0), 0.0)


def test_the_queue_is_a_ring_that_drops_what_it_has_no_room_for(tmp_path, monkeypatch):
    monkeypatch.setattr("orbitmix.compiled.fast_path._MAX_WAITING", 40)
    with neighbour(tmp_path, BUSY) as near:
        fast_path, back = near.host.fast_path, near.tap()
        frames = [near.frame(0.1 + at / 1000) for at in range(100)]
        fast_path._handing_up.set = lambda when_s: None
        for some in frames[:30], frames[30:56], frames[56:]:
            near.send(*some)
            fast_path._hand_up()  # Mixes 16.
        del fast_path._handing_up.set
        fast_path._hand_up()
        near.world.run(0.5)
        expected = [unwrap(near.geometry, near.secret, frame).frame for frame in frames[:72]]
        assert [each.frame for each in back] == expected
        assert near.world.total("dropped_queue_full") == 28
