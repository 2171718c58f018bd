"""Packets that are made ahead of their slots."""

from itertools import count
from unittest import mock

import pytest

from orbitmix.delivery import Sender
from orbitmix.delivery._precomputed import Precomputed
from orbitmix.delivery._router import Router
from orbitmix.simulation._world import World
from orbitmix.transport import Scheduler
from tests.testbeds import TINY, make_testbed

LIGHT = "paths.mixes=1", "mix.loop_rate=0", "client.exchange_rate=0.5"


class Shop:
    """Its orders are numbers, and each is drawn under the epoch of the moment."""

    def __init__(self, timing=None):
        self.scheduler, self.epoch, self.built = Scheduler(0.0, timing=timing), "old", []
        self.stock = Precomputed(
            self.scheduler,
            count().__next__,
            lambda order, in_s: self.epoch and (order, self.epoch),
            lambda drawn: drawn[1] == self.epoch,
            lambda drawn: self.built.append(drawn) or drawn,
        )

    def take(self, times, rate=10):
        return [self.stock.take(rate) for _ in range(times)]

    def rest(self):
        while self.scheduler.idle_tasks:
            self.scheduler.idle_tasks.popleft()()


@pytest.mark.parametrize(("rate", "most"), [(0, 0), (0.4, 0), (3, 6), (10, 20), (20_000, 1024)])
def test_the_stock_lasts_two_seconds_and_each_packet_is_built_once(rate, most):
    shop = Shop()
    taken = shop.take(200, rate)
    assert shop.built == taken == [(order, "old") for order in range(200)]
    assert len(shop.scheduler.idle_tasks) == bool(most)
    shop.rest()
    ahead = len(shop.built) - 200
    assert max(most - 8, most / 2) <= ahead <= most
    assert taken + shop.take(ahead, rate) == shop.built
    assert shop.scheduler.counters["stock_misses"] == 200 * bool(rate)


def test_what_no_longer_holds_or_had_no_way_is_drawn_again_for_the_same_order():
    shop, taken = Shop(), []
    for shop.epoch in "old", None, "new":
        taken += shop.take(10)
        shop.rest()
    taken += shop.take(30)
    assert taken[:20] == [(order, "old") for order in range(10)] + [None] * 10
    assert taken[20:] == [(order, "new") for order in range(20, 60)]


def test_links_show_the_same_whether_or_not_there_is_time_to_build_ahead(tmp_path):
    testbed = make_testbed(tmp_path / "net", *LIGHT, "routing.epoch_s=3", constellation=TINY)

    def trace(spare_time):
        seen = []
        with World.copy_of(testbed, tmp_path / str(spare_time)) as world:
            world.spare_time = spare_time
            world.taps.append(lambda *datagram: seen.append((*datagram[:3], len(datagram[3]))))
            world.ready().run(5)
            assert world.total("packets_received") > 100
            assert bool(world["London"].scheduler.idle_tasks) != spare_time
        return seen

    assert trace(True) == trace(False)


def test_packets_leave_in_the_epoch_of_their_slot_and_few_are_drawn_again(start):
    world = start(*LIGHT, "routing.epoch_s=4", "traffic.rate=40", providers=1, constellation=TINY)
    world.run(4)
    epochs, send, draw = world["London"]._routes.epochs, Sender._send, Router.draw
    used, late = [], []

    def sending(sender, packet, leaves_s):
        assert packet.trip.there.epoch is epochs.usable(16)
        used.append(packet.trip.there.epoch)
        send(sender, packet, leaves_s)

    def drawing(router, far_end, round_trip, in_s):
        late.append(not in_s)
        return draw(router, far_end, round_trip, in_s)

    with mock.patch.object(Sender, "_send", sending), mock.patch.object(Router, "draw", drawing):
        world.run(12)
    assert len(set(used)) == 4
    assert sum(late) < 0.15 * len(used)  # Half of them, were each drawn for the epoch of its day.


def test_the_stock_goes_with_the_last_epoch(start):
    world = start(*LIGHT, "routing.epoch_s=2", "traffic.rate=4", providers=1, constellation=TINY)
    sender = world["London"]._sender
    world.run_until(lambda: sender._trips._items and sender._loops._items)
    world.cut_off.update(world.names("directory"))
    world.run_until(world["London"]._routes.problems)
    world.run(3)
    assert not (sender._trips._items or sender._loops._items)
