"""Takes packets from their sources, through the mixes, to their fates."""

import heapq
import math
from functools import partial
from typing import Any

import numpy as np

from orbitmix.mixing import DELAY_CAP_IN_MEANS, Pools

from ._arrays import Floats, Ints
from ._draws import Stream, python_random
from ._hops import UNLIMITED_PACKETS, Hops
from ._itineraries import Itineraries
from ._links import cross, draw_fatal_links, fly_alone
from ._scenario import Scenario
from ._trace import Fate, Trace
from ._traffic import Kind, Traffic, epoch_numbers
from ._world import PlannedEpoch, Schedule

_FILLER = -1


def fly(
    scenario: Scenario,
    epochs: list[PlannedEpoch],
    schedule: Schedule,
    traffic: Traffic,
    plans: Itineraries,
    rngs: dict[Stream, np.random.Generator],
    hops: Hops | None = None,
) -> Trace:
    """`traffic` ends with an answer for each of its round trips, in the same order.

    Without `hops`, links are the paper's.
    """
    mixing, count = scenario.settings.mix, len(traffic.sent_s)
    rng, hold_s = rngs[Stream.LOSSES], _draw_delays(scenario, epochs, traffic, plans, rngs)
    fatal_link = draw_fatal_links(scenario.settings.links.loss, count, rng)
    never = np.full(plans.stop_at.shape, np.nan)
    trace = Trace(traffic, plans.stops, plans.stop_at, never, never.copy(), np.zeros(count, int))
    own = (traffic.kind == Kind.MIX_LOOP) & (plans.stop_at[:, -1] > 0)
    trace.in_s[own, 0] = traffic.sent_s[own]  # A mix puts its own loops in its pool.
    independent = mixing.strategy == "exponential" and mixing.min_buffer == 1 and not hops
    if scenario.lab.compiled and independent:
        _alone(schedule, plans, hold_s, fatal_link, trace)
        return _without_unasked(trace)
    pools = Pools(mixing, UNLIMITED_PACKETS, python_random(rng), lambda mix: _FILLER)
    fillers = _through_pools(pools, schedule, plans, hold_s, fatal_link, trace, hops)
    return _with_fillers(_without_unasked(trace), fillers)


def _draw_delays(
    scenario: Scenario,
    epochs: list[PlannedEpoch],
    traffic: Traffic,
    plans: Itineraries,
    rngs: dict[Stream, np.random.Generator],
) -> Floats:
    means_s = np.zeros((len(epochs), len(epochs[0].row)))
    for row, epoch in zip(means_s, epochs, strict=True):
        row[epoch.mixes] = list(epoch.plan.mean_delay_s.values())
    hold_s = means_s[epoch_numbers(scenario, traffic.sent_s)[:, None], plans.stops]
    hold_s *= plans.stop_at[:, -1:] > 0
    if scenario.settings.mix.strategy == "exponential":
        hold_s *= np.minimum(
            rngs[Stream.DELAYS].standard_exponential(hold_s.shape), DELAY_CAP_IN_MEANS
        )
    return np.asarray(hold_s)


def _alone(
    schedule: Schedule, plans: Itineraries, hold_s: Floats, fatal_link: Ints, trace: Trace
) -> None:
    """Fills in `trace` where no packet holds up another: first all but answers, and then those."""
    traffic, asked = trace.traffic, trace.traffic.round_trips
    first_answer = len(fatal_link) - len(asked)

    def send(packets: slice, leave_s: Floats) -> None:
        trace.out_s[packets, 0] = leave_s
        columns: list[Any] = [
            plans.first[:-1],
            plans.stop_at,
            hold_s,
            fatal_link,
            trace.in_s,
            trace.out_s,
            trace.fate,
        ]
        fly_alone(*schedule, plans.nodes, *(column[packets] for column in columns))

    send(slice(first_answer), (traffic.sent_s + hold_s[:, 0])[:first_answer])
    send(slice(first_answer, None), trace.in_s[asked, -1] + traffic.answer_delay_s[asked])


def _without_unasked(trace: Trace) -> Trace:
    """Nobody answers a round trip that was lost."""
    unasked = (trace.traffic.kind == Kind.ANSWER) & np.isnan(trace.out_s[:, 0])
    if not unasked.any():
        return trace
    kept = np.flatnonzero(~unasked)
    return Trace._make([trace.traffic.select(kept), *(column[kept] for column in trace[1:])])


def _through_pools(
    pools: Pools[int],
    schedule: Schedule,
    plans: Itineraries,
    holds_s: Floats,
    fatal_link: Ints,
    trace: Trace,
    hops: Hops | None,
) -> list[tuple[int, float]]:
    """Fills in `trace` event by event. Returns where and when mixes made fillers."""
    over_links, width = partial(cross, *schedule), trace.stops.shape[1]
    # Flat views, by visit: they index faster than arrays do.
    stops, stop_at, hold_s, in_s, out_s = (
        array.ravel().data
        for array in (trace.stops, trace.stop_at, holds_s, trace.in_s, trace.out_s)
    )
    arrivals: list[tuple[float, int]] = []
    fillers = []
    asked = trace.traffic.round_trips.tolist()
    first_answer = len(fatal_link) - len(asked)
    answer_to = {packet: answer for answer, packet in enumerate(asked, first_answer)}

    def leave(visit: int, now_s: float) -> None:
        out_s[visit] = now_s  # type: ignore[call-overload]
        packet = visit // width
        stretch = stop_at[visit], stop_at[visit + 1]
        path = plans.nodes[plans.first[packet] :]
        if hops and stretch[1]:
            trace.fate[packet] = Fate.LINK_LOSS  # Unless it is heard of again.
            nodes = path[stretch[0] : stretch[1] + 1].tolist()
            hops.carry(nodes, now_s, partial(end_segment, visit))
        else:
            now_s = over_links(path, *stretch, fatal_link.item(packet), now_s)
            end_segment(visit, int(-now_s) if now_s < 0 else Fate.ARRIVED, now_s)

    def end_segment(visit: int, fate: int, now_s: float) -> None:
        packet = visit // width
        trace.fate[packet] = fate
        if fate:
            return
        end = (packet + 1) * width - 1
        onward = stop_at[visit + 1] < stop_at[end]
        in_s[visit + 1 if onward else end] = now_s  # type: ignore[call-overload]
        if onward:
            heapq.heappush(arrivals, (now_s, visit + 1))
        elif packet in answer_to:
            due_s = now_s + trace.traffic.answer_delay_s.item(packet)
            heapq.heappush(arrivals, (due_s, answer_to[packet] * width))

    def run_until(until_s: float) -> None:
        while True:
            due_s = pools.next_s
            if hops and hops.scheduler.next_s < min(due_s, until_s, *(a[0] for a in arrivals[:1])):
                hops.advance()
            elif arrivals and due_s > arrivals[0][0] < until_s:
                now_s, visit = heapq.heappop(arrivals)
                if visit % width:
                    pools.add(stops[visit], visit, hold_s[visit], now_s)
                else:  # An answer is due.
                    leave(visit, now_s)
            elif due_s < until_s:
                for mix, visit, free_s in pools.release(due_s):
                    if visit == _FILLER:
                        fillers.append((mix, free_s))
                    else:
                        leave(visit, free_s)
            else:
                return

    order = np.argsort(trace.traffic.sent_s[:first_answer])
    for visit, sent_s in zip(
        (order * width).tolist(), trace.traffic.sent_s[order].tolist(), strict=True
    ):
        run_until(sent_s)
        if math.isnan(in_s[visit]):
            leave(visit, sent_s)
        else:
            pools.add(stops[visit], visit, hold_s[visit], sent_s)
    run_until(math.inf)
    return fillers


def _with_fillers(trace: Trace, fillers: list[tuple[int, float]]) -> Trace:
    """A filler passes no other pool, so all that matters of it is that it left this one."""
    if not fillers:
        return trace
    mix, made_s = map(np.array, zip(*fillers, strict=True))
    stops = np.repeat(mix[:, None].astype(np.int32), trace.stops.shape[1], axis=1)
    times_s: Floats = np.full(stops.shape, np.nan)
    times_s[:, 0] = made_s
    more = stops, np.zeros_like(stops, np.int16), times_s, times_s, np.full(len(mix), Fate.ARRIVED)
    traffic = Traffic.joined(trace.traffic, Traffic.of(Kind.FILLER, made_s, mix, mix))
    return Trace._make([traffic, *map(np.concatenate, zip(trace[1:], more, strict=True))])
