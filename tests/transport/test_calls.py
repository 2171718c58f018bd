"""Two endpoints wired to each other through a network that misbehaves."""

import hashlib
import heapq
import os
from random import Random

import pytest

from orbitmix.errors import OrbitmixError
from orbitmix.packet import new_secret, public_key
from orbitmix.transport import (
    Alarm,
    Endpoint,
    Method,
    OtherVersion,
    Peer,
    Refused,
    Resolution,
    Scheduler,
    UnknownHost,
    Unreachable,
    anyone,
)

ECHO = Method(1, bytes, bytes, request_bytes=1 << 20)
CALLER, SERVER = 1, 2


class Pair:
    def __init__(self, seed=0, loss=0.0, requests_per_s=200, key_life_s=120):
        self.key_life_s = key_life_s
        self.rng, self.loss, self.requests_per_s = Random(seed), loss, requests_per_s
        self.now_s, self.flying, self.wire, self.handled = 0.0, [], [], []
        self.caller_secret, self.server_secret = new_secret(), new_secret()
        self.schedulers = {CALLER: Scheduler(0.0)}
        self.caller = Endpoint(self.schedulers[CALLER], CALLER, self.caller_secret, 200, key_life_s)
        self.peer = Peer("the server", ("here", SERVER), public_key(self.server_secret))
        self.start_server()

    def start_server(self):
        self.schedulers[SERVER] = Scheduler(self.now_s)
        self.server = Endpoint(
            self.schedulers[SERVER],
            SERVER,
            self.server_secret,
            self.requests_per_s,
            self.key_life_s,
        )
        self.server.serve(ECHO, self.echo, anyone)

    def echo(self, asked):
        self.handled.append(asked)
        asked.answer(asked.request[::-1])

    def call(self, request, peer=None, **options):
        results = []
        self.caller.channel(peer or self.peer).call(ECHO, request, results.append, **options)
        while not results:
            self.step()
        return results[0]

    def step(self):
        for scheduler in self.schedulers.values():
            for source, data, (_, target) in scheduler.outgoing:
                self.wire.append((source, data))
                for _ in range(self.rng.choice([0, 2]) if self.rng.random() < 2 * self.loss else 1):
                    delay_s = 0.01 + self.loss * self.rng.random() / 10
                    arrival = self.now_s + delay_s, len(self.wire)
                    heapq.heappush(self.flying, (*arrival, source, target, data))
            scheduler.outgoing.clear()
        self.now_s += 0.005
        for scheduler in self.schedulers.values():
            scheduler.advance(self.now_s)
        while self.flying and self.flying[0][0] <= self.now_s:
            _, _, source, target, data = heapq.heappop(self.flying)
            self.schedulers[target].receive(target, data, ("here", source), self.now_s)


@pytest.mark.parametrize("seed", range(8))
def test_bodies_of_any_size_survive_loss_duplication_and_reordering(seed):
    pair = Pair(seed, loss=0.15)
    bodies = [pair.rng.randbytes(size) for size in (0, 1, 1170, 1177, 2354, 60_000, 300_000)]
    assert [pair.call(body, patience_s=30) for body in bodies] == [body[::-1] for body in bodies]
    assert [asked.request for asked in pair.handled] == bodies


def test_every_datagram_has_one_size_and_shows_nothing():
    pair = Pair()
    pair.call(b"attack at dawn" * 500)
    assert {len(data) for _, data in pair.wire} == {1232}
    for secret in b"attack at dawn", public_key(pair.caller_secret):
        assert not any(secret in data for _, data in pair.wire)
    assert pair.handled[0].caller == public_key(pair.caller_secret)


def test_a_restarted_server_is_found_again_at_once():
    pair = Pair()
    pair.call(b"one")
    pair.start_server()
    began_s = pair.now_s
    assert pair.call(b"two") == b"owt"
    assert pair.now_s - began_s < 1


def test_a_server_with_another_key_is_never_talked_to():
    pair = Pair()
    result = pair.call(b"secret", pair.peer._replace(key=public_key(new_secret())))
    assert isinstance(result, Unreachable) and not pair.handled


def test_a_replay_is_not_handled_and_gets_no_more_than_it_sent():
    pair = Pair()
    pair.call(bytes(100_000))
    recorded = [data for source, data in pair.wire if source == CALLER]
    server = pair.schedulers[SERVER]
    for source in CALLER, 3:
        for data in recorded:
            server.outgoing.clear()
            server.receive(SERVER, data, ("here", source), pair.now_s)
            assert len(server.outgoing) <= 1
    server.outgoing.clear()
    assert len(pair.handled) == 1
    assert pair.call(b"still") == b"llits"


def test_refusals_give_their_reason():
    pair = Pair(requests_per_s=1)
    assert str(pair.call(os.urandom(1 << 20))) == "request too large"
    results = [pair.call(b"") for _ in range(6)]
    assert results[0] == b"" and str(results[-1]) == "too many requests"

    def refuse(asked):
        raise OrbitmixError("not today")

    pair = Pair()
    pair.server.serve(ECHO, refuse, anyone)
    assert isinstance(result := pair.call(b""), Refused) and str(result) == "not today"
    pair.server.serve(ECHO, pair.echo, lambda key: False)
    assert str(pair.call(b"")) == "not allowed"


def test_a_slow_answer_is_waited_for():
    pair = Pair()
    scheduler = pair.schedulers[SERVER]
    pair.server.serve(
        ECHO, lambda asked: scheduler.at(20, lambda: asked.answer(b"at last")), anyone
    )
    assert pair.call(b"", patience_s=2) == b"at last"


def test_a_slow_answer_outlasts_many_quick_calls():
    pair, slow, results = Pair(), [], []
    method = Method(2, bytes, bytes)
    pair.server.serve(method, slow.append, anyone)
    pair.caller.channel(pair.peer).call(method, b"", results.append)
    assert [pair.call(b"ab") for _ in range(100)] == [b"ba"] * 100
    (asked,) = slow
    asked.answer(b"at last")
    pair.call(b"")
    assert results == [b"at last"]


def steady_calls(key_life_s, body):
    """When data and hellos leave, over 12 s of calls that are nearly always under way."""
    pair, data_s, hellos_s = Pair(key_life_s=key_life_s), [], []
    for port, scheduler in pair.schedulers.items():

        def timed(data, source, receive=scheduler.ports[port]):
            {0x20: hellos_s, 0x21: []}.get(data[0], data_s).append(pair.now_s)
            receive(data, source)

        scheduler.ports[port] = timed
    calls = 0
    while pair.now_s < 12:
        assert pair.call(body) == body[::-1]
        calls += 1
    assert len(pair.handled) == calls
    assert not any(scheduler.counters for scheduler in pair.schedulers.values())
    return data_s, hellos_s


def test_renewal_keeps_its_own_beat_and_calls_notice_nothing():
    (never, once), (renewed, hellos_s) = (steady_calls(life_s, bytes(3000)) for life_s in (99, 5))
    assert renewed == never
    assert len(set(once)) == 1 and len(set(hellos_s)) >= 4
    assert steady_calls(5, b"")[1][:8] == hellos_s[:8]


@pytest.mark.parametrize("seed", range(3))
def test_a_long_call_outlasts_many_keys_under_loss_and_is_handled_once(seed):
    pair = Pair(seed, loss=0.1, key_life_s=10)
    scheduler = pair.schedulers[SERVER]

    def slowly(asked):
        pair.handled.append(asked)
        scheduler.at(25, lambda: asked.answer(bytes(100_000)))

    pair.server.serve(ECHO, slowly, anyone)
    assert pair.call(b"") == bytes(100_000) and len(pair.handled) == 1


@pytest.mark.parametrize(("version", "answers"), [(1, 0x12), (3, 0x20)])
def test_a_server_of_another_version_is_named(version, answers):
    """The release answers nothing of ours but what looks like data, and later ones our hello."""
    pair = Pair()

    def other(data, source):
        if data[0] == answers:
            digest = hashlib.blake2b(data[:64], digest_size=16).digest()
            reset = bytes([version << 4 | 4]) + digest + bytes(1215)
            pair.schedulers[SERVER].outgoing.append((SERVER, reset, source))

    pair.schedulers[SERVER].ports[SERVER] = other
    result = pair.call(b"")
    assert isinstance(result, OtherVersion) and pair.now_s < 1
    assert str(result).startswith(f"the server speaks version {version} of the control protocol")
    assert pair.caller.clashes.alarms() == [str(result)]


def test_a_lost_hello_is_no_clash_of_versions():
    pair = Pair()
    receive, ports = pair.schedulers[SERVER].ports[SERVER], pair.schedulers[SERVER].ports
    ports[SERVER] = lambda data, source: pair.now_s > 1 and receive(data, source)
    assert pair.call(b"ab") == b"ba"
    assert any(data[0] == 0x12 for _, data in pair.wire)
    assert pair.server.clashes.alarms() == pair.caller.clashes.alarms() == []


def test_an_overloaded_scheduler_drops_overdue_packets_and_bounds_its_queue():
    scheduler = Scheduler(0.0, queue_packets=3)
    for due_s in 1.0, 9.0, 9.99, 10.0:
        scheduler.send_at(due_s, (1, b"%g" % due_s, ("here", 2)))
    scheduler.advance(10.0)
    assert [data for _, data, _ in scheduler.outgoing] == [b"9", b"9.99"]
    assert scheduler.counters == {"dropped_queue_full": 1, "dropped_overdue": 1, "late": 1}


def test_an_alarm_rings_at_the_earliest_time_it_was_set_for():
    scheduler, rung = Scheduler(0.0), []
    alarm = Alarm(scheduler, lambda: rung.append(scheduler.now_s))
    for when_s in [5.0, 2.0, *[7.0] * 1000]:
        alarm.set(when_s)
    scheduler.advance(2.0)
    assert rung == [2.0] and scheduler.next_s == 5.0


def test_the_time_that_a_name_takes_to_look_up_is_not_held_against_the_server():
    pair = Pair(loss=1.0)
    scheduler = pair.schedulers[CALLER]
    scheduler.unresolved["here"] = Resolution.PENDING
    pair.rng.choice = lambda copies: 0 if scheduler.unresolved else 1
    scheduler.at(5.0, scheduler.unresolved.clear)
    assert pair.call(b"ab", patience_s=2.0) == b"ba"
    assert pair.now_s > 5.0


def test_a_name_that_is_not_found_is_given_as_the_cause():
    pair = Pair(loss=1.0)
    pair.rng.choice = lambda copies: 0
    pair.schedulers[CALLER].unresolved["here"] = Resolution.FAILED
    error = pair.call(b"ab")
    assert isinstance(error, UnknownHost)
    assert str(error) == "cannot find the host here"
