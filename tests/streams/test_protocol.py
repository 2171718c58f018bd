"""The protocol between the two ends of a stream."""

from collections import Counter
from random import Random

import pytest

from orbitmix.addressing import UserAddress
from orbitmix.errors import OrbitmixError
from orbitmix.noise import StaticKey
from orbitmix.settings import Secrets
from orbitmix.streams import MAX_STREAMS, Fault
from orbitmix.streams._frames import Ack, Data, Parity, pack
from orbitmix.streams._handshake import (
    HELLO,
    HELLO_BYTES,
    SEALED,
    IncomingCall,
    OutgoingCall,
    Verdict,
    part_of,
)
from tests.fuzz.targets import mutate
from tests.streams.ends import Pair
from tests.streams.wire import Daemon, Wire


@pytest.mark.parametrize("seed", range(8))
def test_every_byte_comes_in_order_both_ways_whatever_the_wire_does(configs, seed):
    wire, rng = Wire(configs, seed, loss=0.1 * (seed % 4), mischief=0.1), Random(seed)
    pair = Pair(wire, "alice", "bob")
    there, back = (rng.randbytes(rng.choice([0, 1, 839, 5000, 200_000])) for _ in range(2))
    pair.caller.write(there, end=True)
    assert wire.run(200, lambda: pair.callee.ended)
    pair.callee.write(back, end=True)  # One way is closed, and the other still works.
    assert wire.run(200, lambda: pair.caller.ended)
    assert (pair.callee.got, pair.caller.got) == (there, back)
    assert wire.run(90, lambda: not any(d.switchboard.busy for d in wire.daemons.values()))
    assert not pair.caller.fault and not pair.callee.fault


def test_segments_hold_no_plain_text_and_each_stream_has_keys_of_its_own(configs):
    wire = Wire(configs)
    pairs = [wire.opened(), wire.opened()]
    for pair in pairs:
        pair.caller.write(b"secret" * 50, end=True)
    assert wire.run(10, lambda: all(pair.callee.ended for pair in pairs))
    alice, sealed = wire["alice"].address, [each for each in wire.seen if each[:1] == SEALED]
    for text in b"secret", alice.mailbox, alice.key, pairs[0].caller.stream.service:
        assert not any(text in segment for segment in wire.seen)
    assert len(set(sealed)) == len(sealed) and len({each[1:9] for each in sealed}) == len(sealed)


def test_a_replayed_hello_reaches_no_listener(configs):
    wire, offered = Wire(configs), []
    service = wire.opened().caller.stream.service
    wire.daemons["bob"] = bob = Daemon(configs["bob"])
    bob.scheduler.now_s, bob.switchboard.listeners[service] = wire.now_s, offered.append
    bob.switchboard.receive([each for each in wire.seen if each[:1] == HELLO])
    assert bob.switchboard.busy
    bob.switchboard.receive(wire.seen)
    assert wire.run(70, lambda: not bob.switchboard.busy) and not offered


@pytest.mark.parametrize(
    ("callee", "listening", "loss", "fault", "within_s"),
    [
        ("carol", True, 0, Fault.STRANGER, 6),
        ("carol", False, 0, Fault.STRANGER, 6),
        ("bob", False, 0, Fault.NO_SERVICE, 6),
        ("bob", True, 1, Fault.NO_ANSWER, 30.2),
    ],
)
def test_a_call_that_fails_says_why(configs, callee, listening, loss, fault, within_s):
    wire = Wire(configs, loss=loss)
    pair = Pair(wire, "alice", callee, listening)
    assert wire.run(within_s, lambda: pair.caller.fault)
    assert pair.caller.fault == fault and not pair.callee.stream


def test_only_an_accepted_caller_learns_the_alias():
    ours, theirs = Secrets(bytes(32)), Secrets(bytes(31) + b"1")
    addresses = UserAddress.of(ours, 1), UserAddress.of(theirs, 2)
    for verdict in Verdict:
        call = OutgoingCall(
            StaticKey(ours.sealing), addresses[0], b"caller's", addresses[1], b"", 2000
        )
        hello = part_of(*call.hello).data[:HELLO_BYTES]
        keys, welcome = IncomingCall(StaticKey(theirs.sealing), hello).answer(
            verdict, b"callee's", 2000, 0
        )
        assert keys.alias == b"caller's"
        assert call.hear(part_of(*welcome), 0)[1].alias == (bytes(8) if verdict else b"callee's")


def test_a_reader_that_stops_stops_the_writer_and_loses_nothing(configs):
    wire, data = Wire(configs), Random(0).randbytes(600_000)
    pair = wire.opened()
    pair.callee.reading = False
    pair.caller.write(data, end=True)
    wire.run(100)
    assert len(data) - len(pair.caller.unwritten) < 200_000 and not pair.caller.fault
    pair.callee.reading = True
    assert wire.run(100, lambda: pair.callee.ended) and pair.callee.got == data


def test_an_idle_stream_lasts_under_loss_and_a_cut_one_breaks_at_both_ends(configs):
    wire = Wire(configs, loss=0.4)
    pair = wire.opened()
    assert not wire.run(600, lambda: pair.caller.fault or pair.callee.fault)
    pair.caller.write(bytes(100_000), end=True)
    wire.run(3)
    wire.loss = 1
    wire.run(33)
    assert pair.caller.fault == pair.callee.fault == Fault.SILENCE and not pair.callee.ended


@pytest.mark.parametrize("end", [True, False])
def test_a_writer_that_leaves_ends_the_stream_only_if_it_wrote_the_end(configs, end):
    wire = Wire(configs, loss=0.1)
    pair = wire.opened()
    pair.caller.write(bytes(30_000), end=end)
    wire.run(0.2)
    pair.caller.stream.close(wire.now_s)
    assert wire.run(25, lambda: pair.callee.fault) and wire.run(0.2) is False
    assert pair.callee.ended == end == (len(pair.callee.got) == 30_000)


@pytest.mark.parametrize(
    "frame",
    [
        pack(Data(10**6, False, b"x")),
        pack(Ack(10**6, 0, 10**6, False)),
        pack(Parity(10**6, 1, 0, 1)),
        pack(Parity(0, 0, 0, 1)),
        pack(Parity(0, 1, 0, 2)),
        (0, b"nonsense"),
    ],
)
def test_a_peer_that_breaks_the_rules_breaks_its_stream(configs, frame):
    wire = Wire(configs)
    pair = wire.opened()
    note, content = frame
    wire["bob"].switchboard.receive([pair.caller.stream._keys.session.seal(SEALED, content, note)])
    assert pair.callee.fault == Fault.RESET
    assert wire["bob"].scheduler.counters["dropped_bad_segment"] == 1


def test_no_frame_and_no_segment_crashes_the_other_end(configs):
    wire, rng = Wire(configs), Random(0)
    for _ in range(20):
        session = wire.opened().caller.stream._keys.session
        for _ in range(20):
            note = rng.choice([1, 2, 3, 4, 5] * 6 + [0, 6, 7]) << 48 | rng.choice([0, 0, 1, 2, 40])
            content = bytes(rng.choices([0, 0, 0, 1, 1, 3, 255], k=rng.choice([0, 2, 5, 6, 300])))
            sealed = session.seal(SEALED, content, note)
            wire["bob"].switchboard.receive([sealed, mutate(rng.choice(wire.seen), rng)])
    pair = wire.opened()
    pair.caller.write(b"still works", end=True)
    assert wire.run(10, lambda: pair.callee.ended)


def test_streams_are_limited_and_one_caller_cannot_have_them_all(configs):
    wire = Wire(configs)
    pairs = [Pair(wire, "alice", "bob") for _ in range(MAX_STREAMS)]
    with pytest.raises(OrbitmixError, match="64 streams open"):
        Pair(wire, "alice", "bob")
    wire.run(25)
    assert sum(pair.caller.stream.opened for pair in pairs) == MAX_STREAMS // 2
    assert Counter(pair.caller.fault for pair in pairs)[Fault.BUSY]
