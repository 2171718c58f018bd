"""A mixnode's fast path must do just what its Python does, and be no easier to fool."""

import contextlib
import select
import socket
from collections import Counter, defaultdict
from random import Random
from unittest import mock

import pytest

from orbitmix.compiled import why_unavailable
from orbitmix.links import HEADER
from orbitmix.packet import restack, switch
from orbitmix.protocol import Fault, FaultChange
from orbitmix.transport import Clock
from tests.anonymity.thief import all_in_memory
from tests.anonymity.wiretap import Wiretap, is_frame
from tests.links.busy import BUSY, counters, in_python, lingering, one_link, start

pytestmark = pytest.mark.skipif(bool(why_unavailable()), reason="no fast path on this machine")


def bound():
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(("127.0.0.1", 0))
    return sock


@pytest.mark.parametrize("rule", ["mix.min_buffer=1", "mix.min_buffer=3"])
def test_the_same_frames_cross_the_same_links_at_the_same_times(tmp_path, monkeypatch, rule):
    def run(*assignments):
        with start(tmp_path / str(assignments), rule, *assignments) as world:
            crossings = Wiretap(world).record()
            world.ready()
            seen = in_python(monkeypatch)
            near, _ = one_link(world)
            world.run(4)
            world.fault(FaultChange("cut", Fault(link=(near.end.node, near.end.peer), hidden=True)))
            world.run(8)  # Keys are renewed too.
            assert world.total("rerouted") and world.total("link_handshakes") > 100
            stack = world["London"].config.geometry.header_start
            trace = [(*each[1:3], each.frame[:stack], each.time_s) for each in crossings]
            return sorted(trace), counters(world), seen["all"]

    (slow, slow_counters, all_seen), (fast, fast_counters, few_seen) = run(), run(BUSY)
    assert [each[:3] for each in fast] == [each[:3] for each in slow]
    assert max(abs(one[3] - other[3]) for one, other in zip(fast, slow, strict=True)) < 1e-4
    assert fast_counters == slow_counters
    assert few_seen < all_seen / 2


def test_no_nonce_is_used_twice_while_python_and_the_kernels_take_turns(tmp_path):
    with start(tmp_path, BUSY).ready() as world:
        ends = {
            (link.port, link.address[1]): link.end
            for name in world.names("mixnode")
            for link in world[name]._links._links.values()
        }
        sealed, notes = defaultdict(set), Counter()

        def tap(time_s, source, target, data):
            if (end := ends.get((source, target))) and is_frame(data):
                for session in filter(None, (end.sessions.current, end.sessions.previous)):
                    if opened := session.outward.open(data, HEADER.size):
                        sealed[session.outward.keys, opened[0] % (1 << 40)].add(data)
                        notes[bool(opened[0] >> 40)] += 1

        world.taps.append(tap)
        world.loss, world.duplication, world.jitter_s = 0.03, 0.03, 0.005  # Links grow wary.
        world.run(12)
    assert min(notes[False], notes[True]) > 100
    assert {len(datagrams) for datagrams in sealed.values()} == {1}


def test_forged_repeated_and_senseless_datagrams_meet_the_same_end(tmp_path):
    def run(*assignments):
        rng, ends = Random(0), []
        with start(tmp_path / str(assignments), "traffic.cover=false", *assignments) as world:
            near, far = one_link(world.ready())
            geometry, node = world["London"].config.geometry, far.end.node
            good = restack(geometry, bytes(geometry.frame_bytes), [node, near.end.node], 0)
            for _ in range(400):
                frame = bytearray(good)
                if rng.random() < 0.4:
                    frame[rng.randrange(13)] ^= 1 << rng.randrange(8)  # In the labels.
                genuine = near.end.seal(bytes(frame))
                forged = bytearray(genuine)
                forged[rng.choice([*range(16), 700, -20, -16, -1])] ^= 1 << rng.randrange(8)
                cut = genuine[: rng.choice([0, 3, 31, len(genuine) - 1])]
                offers = [genuine, genuine, bytes(forged), cut, genuine + b"\0"]
                for datagram in rng.sample(offers, len(offers)):
                    world.inject(far.port, datagram)
                    ends.append(counters(world))
        return ends

    slow, fast = run(), run(BUSY)
    assert fast == slow
    final = fast[-1]["mixnode-2"]
    assert final["link_received"] == final["dropped_duplicate"] == 400
    assert final["switched"] > 200 and final["dropped_bad_label"] and final["dropped_misrouted"]


def test_keys_leave_the_tables_with_their_sessions(tmp_path):
    with start(tmp_path, BUSY, "traffic.cover=false").ready() as world:
        tables = world["mixnode-1"].fast_path.tables
        links = world["mixnode-1"]._links._links.values()
        sessions = [link.end.sessions.current for link in links]
        keys = [way.keys for each in sessions for way in (each.inward, each.outward)]
        del sessions
        assert len(keys) > 20 and all(each in tables.links.tobytes() for each in keys)
        world.cut_off = {"mixnode-1"}  # So some cannot be renewed.
        world.run(10.1)
        held = [thing for thing in all_in_memory(world) if isinstance(thing, bytes)]
        assert not any(each in tables.links.tobytes() or each in held for each in keys)


def test_what_the_delay_line_cannot_hold_or_holds_too_long_is_counted_and_erased(tmp_path):
    with start(tmp_path, BUSY, "traffic.cover=false", "limits.queue_packets=100").ready() as world:
        near, far = one_link(world)
        geometry = world["London"].config.geometry
        frame = restack(geometry, bytes(geometry.frame_bytes), [far.end.node, near.end.node], 0)
        for stall_s, counter in (0.5, "late"), (3, "dropped_overdue"):
            for _ in range(250):
                world.inject(far.port, near.end.seal(frame))
            world.stall(stall_s)
            world.run(0.01)
            assert counters(world)["mixnode-2"][counter] == 200  # Python holds as many again.
        assert world.total("dropped_queue_full") == 100
        assert not lingering(world["mixnode-2"])


def test_between_turns_the_kernels_alone_carry_frames_from_socket_to_socket(tmp_path):
    with start(tmp_path, BUSY, "traffic.cover=false").ready() as world, bound() as peer:
        near, far = one_link(world)
        geometry, scheduler = world["London"].config.geometry, world["mixnode-2"].scheduler
        frame = restack(geometry, bytes(geometry.frame_bytes), [far.end.node, near.end.node], 0)
        with bound() as probe:  # In place of the world's port, which may be somebody's.
            port = probe.getsockname()[1]
        fast_path, clock = world["mixnode-2"].fast_path, Clock()
        first_port = fast_path.tables.first_port + port - far.port
        fast_path.tables = fast_path.tables._replace(first_port=first_port)
        fast_path.addresses[near.end.node] = peer.getsockname()
        with (
            mock.patch.object(scheduler, "ports", {port: None}),
            contextlib.closing(fast_path.sockets("127.0.0.1", clock)) as sockets,
        ):
            sockets._learn(near.end.node, peer.getsockname())
            sent_s = clock.now_s()
            for _ in range(5):
                peer.sendto(near.end.seal(frame), ("127.0.0.1", port))
            while not select.select([peer], [], [], 0)[0]:
                assert clock.now_s() < sent_s + 30
                sockets.rest(clock.now_s() + 0.01)
            assert clock.now_s() > sent_s + far.delay_s - 0.002
            assert near.end.open(peer.recv(2000)) == switch(geometry, frame, far.end.node)[1]
            assert scheduler.counters["switched"] == 5
            peer.sendto(b"for Python", ("127.0.0.1", port))
            sockets.rest(clock.now_s() + 600)  # It comes back at once with that.
            assert [each[1] for each in sockets._batch] == [b"for Python"]
