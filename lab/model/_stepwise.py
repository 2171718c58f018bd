"""The interpreted event loop, around the daemons' `Pools`. Only it can go hop by hop."""

import heapq
import math
from functools import partial
from itertools import count

import numpy as np

from orbitmix.mixing import Pools, discipline_of
from orbitmix.settings import Mixing

from ._draws import python_random
from ._events import Flight, note_filler, note_visit
from ._hops import UNLIMITED_PACKETS, Hops
from ._links import cross
from ._trace import Fate
from ._world import Schedule

_FILLER = -1


def run_stepwise(
    mixing: Mixing,
    schedule: Schedule,
    flight: Flight,
    hops: Hops | None,
    delays_rng: np.random.Generator,
    pools_rng: np.random.Generator,
) -> None:
    plans, discipline, satellites = flight.plans, discipline_of(mixing), flight.means_s.shape[1]
    arrivals: list[tuple[float, int, int, int]] = []  # When, in which turn, packet, stop.
    turns, due_s = count(), 0.0

    def make_filler(mix: int) -> tuple[int, int]:
        return note_filler(flight, mix, due_s), _FILLER

    delays, rng = python_random(delays_rng), python_random(pools_rng)
    pools = Pools(partial(discipline, mixing, rng), UNLIMITED_PACKETS, rng, make_filler)

    def arrive(packet: int, stop: int, now_s: float) -> None:
        mix = plans.stops.item(packet, stop)
        if mix < satellites and plans.stop_at[packet, 1]:
            flight.in_s[packet, stop] = now_s
            note_visit(flight, packet, stop, mix, False)
            delay_s = discipline.draw_delay_s(
                flight.means_s.item(flight.epoch[packet], mix), delays
            )
            pools.add(mix, (packet, stop), delay_s, now_s)
        else:
            leave(packet, stop, now_s)

    def leave(packet: int, stop: int, now_s: float) -> None:
        flight.out_s[packet, stop] = now_s
        start, end = plans.stop_at[packet, stop : stop + 2].tolist()
        path = plans.nodes[plans.first[packet] :]
        if hops and end:
            flight.fate[packet] = Fate.LINK_LOSS  # Unless it is heard of again.
            hops.carry(path[start : end + 1].tolist(), now_s, partial(end_segment, packet, stop))
        else:
            now_s = cross(schedule, path, start, end, flight.fatal_link.item(packet), now_s)
            end_segment(packet, stop, int(-now_s) if now_s < 0 else Fate.ARRIVED, now_s)

    def end_segment(packet: int, stop: int, fate: int, now_s: float) -> None:
        flight.fate[packet] = fate
        if fate:
            return
        if plans.stop_at[packet, stop + 1] < plans.stop_at[packet, -1]:
            heapq.heappush(arrivals, (now_s, next(turns), packet, stop + 1))
            return
        flight.in_s[packet, -1] = now_s
        if (answer := flight.answer.item(packet)) >= 0:
            answer_s = now_s + flight.answer_delay_s.item(packet)
            heapq.heappush(arrivals, (answer_s, next(turns), answer, 0))

    def run_until(until_s: float) -> None:
        nonlocal due_s
        while True:
            due_s = pools.next_s
            if hops and hops.scheduler.next_s < min(due_s, until_s, *(a[0] for a in arrivals[:1])):
                hops.advance()
            elif arrivals and due_s > arrivals[0][0] < until_s:
                now_s, _, packet, stop = heapq.heappop(arrivals)
                arrive(packet, stop, now_s)
            elif due_s < until_s:
                for mix, (packet, stop), free_s in pools.release(due_s):
                    note_visit(flight, packet, max(stop, 0), mix, True)
                    if stop != _FILLER:
                        leave(packet, stop, free_s)
            else:
                return

    for packet in flight.order.tolist():
        run_until(sent_s := flight.sent_s.item(packet))
        arrive(packet, 0, sent_s)
    run_until(math.inf)
