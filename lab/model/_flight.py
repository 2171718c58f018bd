"""Takes packets from their sources, through the mixes, to their fates."""

import numpy as np

from ._arrays import Floats, Ints
from ._draws import Stream
from ._events import Flight, run_events
from ._itineraries import Itineraries
from ._link_layer import Links
from ._links import draw_fatal_links
from ._scenario import Scenario
from ._trace import Fate, Trace, Visits
from ._traffic import Kind, Traffic, epoch_numbers
from ._world import PlannedEpoch, Schedule


def fly(
    scenario: Scenario,
    epochs: list[PlannedEpoch],
    schedule: Schedule,
    traffic: Traffic,
    plans: Itineraries,
    rng: dict[Stream, np.random.Generator],
) -> tuple[Trace, float]:
    """`traffic` ends with an answer for each of its round trips, in the same order.

    Also gives the datagrams that links sent for each frame.
    """
    flight = _prepare(scenario, epochs, traffic, plans, rng)
    links = Links.of(scenario.settings, schedule, rng[Stream.LOSSES])
    run_events(scenario, schedule, links, flight, rng)
    events, fillers, _ = flight.filled
    trace = Trace(traffic, plans.stops, plans.stop_at, flight.in_s, flight.out_s, flight.fate)
    visits = Visits._make(column[:events] for column in flight.visits)
    trace = _with_fillers(trace, flight.filler_mix[:fillers], flight.filler_s[:fillers])
    return _without_unasked(trace, visits), links.overhead


def _prepare(
    scenario: Scenario,
    epochs: list[PlannedEpoch],
    traffic: Traffic,
    plans: Itineraries,
    rng: dict[Stream, np.random.Generator],
) -> Flight:
    settings, count, asked = scenario.settings, len(traffic.sent_s), traffic.round_trips
    answer = np.full(count, -1)
    answer[asked] = np.arange(count - len(asked), count)
    means_s = np.zeros((len(epochs), epochs[0].plan.satellites))
    for row, epoch in zip(means_s, epochs, strict=True):
        row[epoch.mixes] = list(epoch.plan.mean_delay_s.values())
    # These are upper bounds, and only the part that is filled takes memory.
    stays = min(len(plans.nodes), plans.stops.size)
    fillers = stays * (settings.mix.min_buffer - 1)
    events = 2 * (stays + fillers)
    return Flight(
        order=np.argsort(traffic.sent_s[: count - len(asked)]),
        sent_s=traffic.sent_s,
        epoch=epoch_numbers(scenario, traffic.sent_s),
        answer=answer,
        answer_delay_s=traffic.answer_delay_s,
        fatal_link=draw_fatal_links(settings.links.loss, count, rng[Stream.LOSSES]),
        plans=plans,
        means_s=means_s,
        in_s=np.full(plans.stops.shape, np.nan),
        out_s=np.full(plans.stops.shape, np.nan),
        fate=np.zeros(count, int),
        visits=Visits.blank(events),
        filler_mix=np.empty(fillers, np.int32),
        filler_s=np.empty(fillers),
        filled=np.zeros(3, int),
    )


def _with_fillers(trace: Trace, mix: Ints, made_s: Floats) -> Trace:
    """A filler passes no other pool, so all that matters of it is that it left this one."""
    if not len(mix):
        return trace
    count, width = trace.stops.shape

    def longer(column: np.ndarray, first: object, rest: object) -> np.ndarray:
        whole = np.empty((count + len(mix), width), column.dtype)
        whole[:count], whole[count:], whole[count:, 0] = column, rest, first
        return whole

    return Trace(
        Traffic.joined(trace.traffic, Traffic.of(Kind.FILLER, made_s, mix, mix)),
        longer(trace.stops, mix, mix[:, None]),
        longer(trace.stop_at, 0, 0),
        longer(trace.in_s, made_s, np.nan),
        longer(trace.out_s, made_s, np.nan),
        np.append(trace.fate, np.full(len(mix), Fate.ARRIVED)),
    )


def _without_unasked(trace: Trace, visits: Visits) -> Trace:
    """Nobody answers a round trip that was lost."""
    unasked = (trace.traffic.kind == Kind.ANSWER) & np.isnan(trace.out_s[:, 0])
    if not unasked.any():
        return trace._replace(visits=visits)
    kept = np.flatnonzero(~unasked)
    rows = (np.cumsum(~unasked) - 1).astype(np.int32)
    visits = visits._replace(packet=rows[visits.packet])
    return Trace._make([trace.traffic.select(kept), *(each[kept] for each in trace[1:-1]), visits])
