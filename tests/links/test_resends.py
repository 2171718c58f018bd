"""Two ends of one link that loses, queues and resends, on a clock of their own."""

from collections import Counter
from random import Random

import pytest

from orbitmix.errors import PeerError
from orbitmix.links import Link, LinkModel
from orbitmix.links._resends import Resends
from orbitmix.settings import LinkSettings
from orbitmix.transport import Scheduler
from tests.links.test_end import GEOMETRY, LIFE_S, Wire

DELAY_S = 0.005


class Line:
    """`hidden_loss` is loss that the model knows nothing of."""

    def __init__(self, hidden_loss=0.0, **settings):
        self.wire, self.rng, self.hidden_loss = Wire().run(1), Random(0), hidden_loss
        self.scheduler = Scheduler(0.0)
        self.counters = self.scheduler.counters
        model = LinkModel(LinkSettings(**settings), 2, GEOMETRY.datagram_bytes)
        self.resends = Resends(self.scheduler, model, self.rng.random, GEOMETRY.frame_bytes)
        self.links = [Link(self.scheduler, end, end.node, ("", 0), id) for end in self.wire.ends]
        for link in self.links:
            link.down_since_s, link.delay_s = None, DELAY_S
            self.resends.attach(link)
        self.datagrams, self.arrived, self.sent = [], [], 0

    def send(self, node=0):
        link, frame = self.links[node], self.sent.to_bytes(GEOMETRY.frame_bytes)
        self.resends.send(link, link.end.sessions.current, frame, self.scheduler.now_s)
        self.sent += 1

    def stream(self, count, gap_s, nodes=(0,)):
        for _ in range(count):
            for node in nodes:
                self.send(node)
            self.run(gap_s)
        return self.run(2)

    def run(self, seconds):
        scheduler = self.scheduler
        until_s = scheduler.now_s + seconds
        while scheduler.next_s <= until_s:
            scheduler.advance(scheduler.next_s)
            scheduler.arrived_s = scheduler.now_s
            while scheduler.outgoing:
                source, datagram, _ = scheduler.outgoing.pop(0)
                self.datagrams.append(datagram)
                if self.rng.random() >= self.hidden_loss:
                    self.receive(self.links[1 - source], datagram)
        scheduler.now_s = until_s
        return self

    def receive(self, link, datagram):
        try:
            frame = link.end.open(datagram, link.listener)
        except PeerError as error:
            assert error.reason == "duplicate"
        else:
            if frame != self.resends.blank:
                self.arrived.append(int.from_bytes(frame))


@pytest.mark.parametrize("retries", [0, 1, 3])
@pytest.mark.parametrize("gap_s", [0.0002, 1.0], ids=["busy", "sparse"])
def test_a_frame_is_lost_only_if_every_try_is_and_never_comes_twice(retries, gap_s):
    line = Line(loss=0.3, retries=retries).stream(600, gap_s)
    assert max(Counter(line.arrived).values()) == 1
    lost = line.sent - len(line.arrived)
    assert lost == line.counters["dropped_link_loss"]
    expected = line.sent * 0.3 ** (retries + 1)
    assert lost == pytest.approx(expected, abs=3.3 * expected**0.5)
    assert {(len(each), each[3]) for each in line.datagrams} == {(GEOMETRY.datagram_bytes, 0)}
    assert not any(link.unacknowledged or link.owed for link in line.links)


@pytest.mark.parametrize("burst", [30, 50, 70])
def test_a_lost_acknowledgement_of_a_whole_batch_does_not_use_up_the_resends(burst):
    line = Line(loss=1e-9).stream(burst, 0)
    for _ in range(burst):
        line.send()
    # The first acknowledgement is the first datagram after the frames.
    lost = iter([False] * burst + [True])
    line.hidden_loss, line.rng.random = 0.5, lambda: 1 - next(lost, False)
    line.run(2)
    assert next(lost, None) is None and not line.counters["link_resent"]


def test_a_link_that_carries_batches_saves_enough_resends_to_outlast_an_outage():
    line = Line(loss=1e-9)
    for _ in range(15):
        line.stream(50, 0)
    line.hidden_loss = 1
    for _ in range(50):
        line.send()
    line.run(0.15).hidden_loss = 0
    assert len(line.run(2).arrived) == line.sent


def test_a_link_that_loses_nothing_carries_nothing_but_its_frames():
    line = Line().stream(100, 0.1, nodes=(0, 1))
    assert len(line.datagrams) == len(line.arrived) == 200
    assert all(link.perfect for link in line.links)


def test_acknowledgements_ride_on_frames_that_go_the_other_way():
    line = Line(loss=1e-9).stream(200, 0.004, nodes=(0, 1))
    assert line.counters["link_acks_sent"] <= 2 and not line.counters["link_resent"]


def test_loss_that_nobody_announced_is_noticed_and_repaired_until_it_ends():
    line = Line(hidden_loss=0.1).stream(500, 0.2)
    assert 0 < line.sent - len(line.arrived) < 8
    line.hidden_loss = 0
    before = len(line.stream(130, 1).datagrams)
    assert len(line.stream(20, 1).datagrams) == before + 20


def test_the_wait_follows_a_slow_far_end_and_comes_down_again():
    line = Line(loss=1e-9)
    line.links[1].delay_s = 0.8  # Its acknowledgements are that late.
    at_first = line.stream(60, 0.05).counters["link_resent"]
    assert line.stream(200, 0.05).counters["link_resent"] == at_first > 0
    line.links[1].delay_s = DELAY_S
    line.stream(60, 0.05)
    line.hidden_loss = 1
    line.send()
    line.run(DELAY_S).hidden_loss = 0
    assert len(line.run(0.06).arrived) == line.sent


def test_resends_take_a_bounded_share_of_a_link_that_never_answers():
    line = Line(hidden_loss=1, loss=0.015).stream(1000, 0.02).run(20)
    assert 0.2 < line.counters["link_resent"] / line.sent < 0.35


def test_a_change_of_keys_loses_and_repeats_nothing():
    line = Line(loss=0.2, retries=8)
    for _ in range(50):
        line.send()
    old = line.links[0].end.sessions.current
    line.wire.now_s += 0.85 * LIFE_S
    line.wire.run(1)
    assert line.links[0].end.sessions.previous is old
    assert sorted(line.stream(50, 0).run(3).arrived) == list(range(100))


def test_a_link_sends_at_its_bandwidth_and_drops_what_its_queue_cannot_hold():
    line = Line(bandwidth_mbps=1, queue=10)
    for _ in range(30):
        line.send()
    assert len(line.run(DELAY_S + 5.5 * 8 * 1232 / 1e6).arrived) == 5
    assert line.run(1).arrived == list(range(11))  # One is being sent while ten wait.
    assert line.counters["dropped_link_queue_full"] == 19


def test_outages_come_in_bursts_both_ways_and_spare_ground_links():
    model = LinkModel(LinkSettings(outage_share=0.2, outage_s=0.1), 10, 1232)
    times_s = [step / 50 for step in range(10_000)]
    out = [model.loses(1, 2, time_s, None) for time_s in times_s]
    assert out == [model.loses(2, 1, time_s, None) for time_s in times_s]
    assert out != [model.loses(1, 3, time_s, None) for time_s in times_s]
    assert sum(out) / len(out) == pytest.approx(0.2, abs=0.03)
    bursts = "".join(" x"[each] for each in out).split()[1:-1]
    assert min(map(len, bursts)) == 5
    assert not any(model.loses(1, 10, time_s, None) for time_s in times_s)


@pytest.mark.parametrize(("loss", "ground_loss"), [(0, 1), (1, 0)])
def test_ground_links_have_a_loss_of_their_own(loss, ground_loss):
    model = LinkModel(LinkSettings(loss=loss, ground_loss=ground_loss), 10, 1232)
    lost = [model.loses(*ends, 0.0, Random(0).random) for ends in [(1, 2), (1, 10), (10, 1)]]
    assert lost == [loss, ground_loss, ground_loss]
