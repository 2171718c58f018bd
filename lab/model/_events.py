"""The compiled event loop: the daemons' pool rules, and the paper's links."""

from typing import Any, NamedTuple

import numpy as np

from ._arrays import Floats, Ints, compiled, step
from ._calendar import Calendar, hand_back, is_pending, new_ticket, next_timer, set_timer
from ._itineraries import Itineraries
from ._links import cross
from ._pools import COVER, WAITS, PoolRule, PoolState, draw_delay_s, on_arrival, on_timer
from ._trace import Visits
from ._world import Schedule

_SEND, _ANSWER, _ARRIVE, _TIMER = range(4)
_EVENTS, _FILLERS = range(2)


class Flight(NamedTuple):
    """What an event loop is given for each packet, and what it fills in."""

    order: Ints
    """The packets that are no answers, as they are sent."""
    sent_s: Floats
    epoch: Ints
    answer: Ints
    """The packet that answers it, or -1."""
    answer_delay_s: Floats
    fatal_link: Ints
    plans: Itineraries
    means_s: Floats
    """By epoch and mix."""
    in_s: Floats
    out_s: Floats
    fate: Ints
    visits: Visits
    filler_mix: Ints
    filler_s: Floats
    filled: Ints
    """How much there is of `visits`, and of the fillers."""


@step
def note_visit(flight: Flight, packet: int, stop: int, mix: int, leaves: bool) -> None:
    visits, at = flight.visits, flight.filled[_EVENTS]
    visits.packet[at], visits.stop[at], visits.mix[at] = packet, stop, mix
    visits.leaves[at] = leaves
    flight.filled[_EVENTS] += 1


@step
def note_filler(flight: Flight, mix: int, now_s: float) -> int:
    """Gives the row that it will have in the trace."""
    filler = int(flight.filled[_FILLERS])
    flight.filler_mix[filler], flight.filler_s[filler] = mix, now_s
    flight.filled[_FILLERS] += 1
    note_visit(flight, len(flight.fate) + filler, 0, mix, False)
    return len(flight.fate) + filler


def run_events(
    rule: PoolRule,
    schedule: Schedule,
    flight: Flight,
    span_s: float,
    delays_rng: np.random.Generator,
    pools_rng: np.random.Generator,
    compiles: bool,
) -> None:
    """`span_s` is about how long the packets take, which only affects speed."""
    plans, satellites = flight.plans, flight.means_s.shape[1]
    tickets = min(len(plans.nodes), plans.stops.size) + len(flight.fate) + 1
    calendar = Calendar.empty(tickets, 2 * tickets / span_s)
    sizes = satellites, satellites, tickets + 1, rule.most_leaving
    pools = PoolState._make(np.zeros(size, np.int32) for size in sizes)
    subject = np.empty((tickets + 1, 4), np.int32)
    run = _start if compiles else _run
    run(rule, schedule, flight, calendar, pools, subject, delays_rng, pools_rng)


@compiled
def _start(*arguments: Any) -> None:
    """The loop itself is a `step`, to be spared the reference counts."""
    _run(*arguments)


@step
def _run(
    rule: PoolRule,
    schedule: Schedule,
    flight: Flight,
    calendar: Calendar,
    pools: PoolState,
    subject: Ints,
    delays_rng: np.random.Generator,
    pools_rng: np.random.Generator,
) -> None:
    """`subject` says what each ticket's timer is for: its event, packet, stop and mix."""
    stops, stop_at, sent = flight.plans.stops, flight.plans.stop_at, 0
    if len(flight.order):
        first = flight.order[0]
        _expect(calendar, subject, flight.sent_s[first], _SEND, first, 0)
    while is_pending(calendar):
        ticket = next_timer(calendar)
        event, packet, stop = subject[ticket, 0], subject[ticket, 1], subject[ticket, 2]
        now_s, count = calendar.due_s[ticket], 0
        sent += event == _SEND
        if event == _SEND and sent < len(flight.order):
            following = flight.order[sent]
            _expect(calendar, subject, flight.sent_s[following], _SEND, following, 0)
        mix = subject[ticket, 3] if event == _TIMER else stops[packet, stop]
        if event == _TIMER:
            count = on_timer(rule, pools, mix, ticket, pools_rng)
            if count == WAITS:
                set_timer(calendar, ticket, now_s + rule.max_hold_s)
                continue
        elif mix < len(pools.size) and stop_at[packet, 1]:  # A mix pools its own loops too.
            flight.in_s[packet, stop], subject[ticket, 0], subject[ticket, 3] = now_s, _TIMER, mix
            note_visit(flight, packet, stop, mix, False)
            delay_s = draw_delay_s(rule, flight.means_s[flight.epoch[packet], mix], delays_rng)
            set_timer(calendar, ticket, now_s + delay_s)
            count, ticket = on_arrival(rule, pools, mix, ticket, pools_rng), 0
        else:
            _leave(schedule, flight, calendar, subject, packet, stop, now_s)
        filler = len(flight.fate) + flight.filled[_FILLERS]
        for at in range(count):
            if pools.leaving[at] == COVER:
                note_filler(flight, mix, now_s)
        for at in range(count):
            if pools.leaving[at] == COVER:
                note_visit(flight, filler, 0, mix, True)
                filler += 1
            else:
                packet, stop = subject[pools.leaving[at], 1], subject[pools.leaving[at], 2]
                note_visit(flight, packet, stop, mix, True)
                _leave(schedule, flight, calendar, subject, packet, stop, now_s)
        if ticket:
            hand_back(calendar, ticket)


@step
def _leave(
    schedule: Schedule,
    flight: Flight,
    calendar: Calendar,
    subject: Ints,
    packet: int,
    stop: int,
    now_s: float,
) -> None:
    plans = flight.plans
    flight.out_s[packet, stop] = now_s
    start, end = plans.stop_at[packet, stop], plans.stop_at[packet, stop + 1]
    path, fatal_link = plans.nodes[plans.first[packet] :], flight.fatal_link[packet]
    now_s = cross(schedule, path, start, end, fatal_link, now_s)
    if now_s < 0:
        flight.fate[packet] = int(-now_s)
    elif end < plans.first[packet + 1] - plans.first[packet] - 1:
        _expect(calendar, subject, now_s, _ARRIVE, packet, stop + 1)
    else:
        flight.in_s[packet, -1] = now_s
        if flight.answer[packet] >= 0:
            due_s = now_s + flight.answer_delay_s[packet]
            _expect(calendar, subject, due_s, _ANSWER, flight.answer[packet], 0)


@step
def _expect(
    calendar: Calendar, subject: Ints, due_s: float, event: int, packet: int, stop: int
) -> None:
    ticket = new_ticket(calendar)
    subject[ticket, 0], subject[ticket, 1], subject[ticket, 2] = event, packet, stop
    set_timer(calendar, ticket, due_s)
