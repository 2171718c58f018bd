"""The event loop, which Numba compiles: packets pass through pools and over links."""

from array import array
from inspect import unwrap
from typing import Any, NamedTuple

import numpy as np

from ._agenda import ANSWER, ARRIVE, ON_LINK, SEND, TIMER, Agenda, expect
from ._arrays import Floats, Ints, compiled, step, typed_once
from ._calendar import Calendar, hand_back, is_pending, next_timer, set_timer
from ._detours import Rerouting
from ._draws import Stream
from ._itineraries import Itineraries
from ._link_layer import DATAGRAM, DOWN, REACHED, Links, launch, on_link
from ._links import cross
from ._pools import COVER, WAITS, PoolRule, PoolState, draw_delay_s, on_arrival, on_timer
from ._scenario import Scenario
from ._trace import Fate, Visits
from ._world import Schedule

_EVENTS, _FILLERS, _SENT = range(3)
_ARRIVED, _LINK_LOSS = int(Fate.ARRIVED), int(Fate.LINK_LOSS)
_SPARE_TICKETS = 1 << 16  # For detours and acknowledgements, in a run of a few packets.


class Flight(NamedTuple):
    """What the event loop is given for each packet, and what it fills in."""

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
    """How much there is of `visits` and of the fillers, and how much of `order` has been sent."""


@step
def _note_visit(flight: Flight, packet: int, stop: int, mix: int, leaves: bool) -> None:
    visits, at = flight.visits, flight.filled[_EVENTS]
    visits.packet[at], visits.stop[at], visits.mix[at] = packet, stop, mix
    visits.leaves[at] = leaves
    flight.filled[_EVENTS] += 1


@step
def _note_filler(flight: Flight, mix: int, now_s: float) -> None:
    filler = int(flight.filled[_FILLERS])
    flight.filler_mix[filler], flight.filler_s[filler] = mix, now_s
    flight.filled[_FILLERS] += 1
    _note_visit(flight, len(flight.fate) + filler, 0, mix, False)


def run_events(
    scenario: Scenario,
    schedule: Schedule,
    links: Links,
    flight: Flight,
    rng: dict[Stream, np.random.Generator],
) -> None:
    settings, plans, satellites = scenario.settings, flight.plans, flight.means_s.shape[1]
    tickets = min(len(plans.nodes), plans.stops.size) + len(flight.fate) + 1
    if links.by_hop:
        tickets += len(plans.nodes) + _SPARE_TICKETS
    span_s = scenario.lab.seconds + settings.typical_transit_s
    calendar, rule = Calendar.empty(tickets, 2 * tickets / span_s), PoolRule.of(settings.mix)
    datagrams = np.empty(tickets + 1 if links.by_hop else 0, DATAGRAM)
    agenda = Agenda(calendar, np.empty((tickets + 1, 4), np.int32), datagrams)
    sizes = satellites, satellites, tickets + 1, rule.most_leaving
    pools = PoolState._make(np.zeros(size, np.int32) for size in sizes)
    draws = rng[Stream.DELAYS], rng[Stream.POOLS], rng[Stream.LOSSES]
    given = rule, schedule, links, flight, agenda, pools, *draws
    start = typed_once(_start, given, plans.nodes) if scenario.lab.compiled else unwrap(_start)

    nodes = array("H", plans.nodes.tobytes() if links.by_hop else b"")  # And then the detours.
    rerouting = Rerouting(settings, schedule)
    _expect_to_send(flight, agenda)
    while ticket := start(given, np.frombuffer(nodes, np.uint16)):
        (_, packet, stop, _), frame = agenda.subject[ticket], datagrams[ticket]
        (node, *ahead), now_s = nodes[frame.at : frame.last + 1], calendar.due_s[ticket]
        if detour := rerouting.detour(node, ahead, frame.detours, now_s):
            at, last = len(nodes), len(nodes) + len(detour)
            nodes.extend([node, *detour])
            launch(agenda, now_s, packet, stop, at, last, frame.detours + 1)
        else:
            flight.fate[packet] = Fate.LINK_DOWN


@compiled
def _start(given: Any, nodes: Ints) -> int:
    """The loop itself is a `step`, to be spared the reference counts."""
    return _run(nodes, *given)


@step
def _run(
    nodes: Ints,
    rule: PoolRule,
    schedule: Schedule,
    links: Links,
    flight: Flight,
    agenda: Agenda,
    pools: PoolState,
    delays_rng: np.random.Generator,
    pools_rng: np.random.Generator,
    losses_rng: np.random.Generator,
) -> int:
    """Pauses to give the ticket of a frame whose next link is down. At the end it gives 0."""
    stops, stop_at = flight.plans.stops, flight.plans.stop_at
    calendar, subject, _ = agenda
    while is_pending(calendar):
        ticket = next_timer(calendar)
        event, packet, stop = subject[ticket, 0], subject[ticket, 1], subject[ticket, 2]
        now_s, count = calendar.due_s[ticket], 0
        if event == ON_LINK:
            outcome = on_link(links, schedule, agenda, nodes, ticket, losses_rng)
            if outcome == DOWN:
                return ticket
            if outcome == REACHED:
                _reach(flight, agenda, packet, stop, now_s)
            continue
        if event == SEND:
            _expect_to_send(flight, agenda)
        mix = subject[ticket, 3] if event == TIMER else stops[packet, stop]
        if event == TIMER:
            count = on_timer(rule, pools, mix, ticket, pools_rng)
            if count == WAITS:
                set_timer(calendar, ticket, now_s + rule.max_hold_s)
                continue
        elif mix < len(pools.size) and stop_at[packet, 1]:  # A mix pools its own loops too.
            flight.in_s[packet, stop], subject[ticket, 0], subject[ticket, 3] = now_s, TIMER, mix
            _note_visit(flight, packet, stop, mix, False)
            delay_s = draw_delay_s(rule, flight.means_s[flight.epoch[packet], mix], delays_rng)
            set_timer(calendar, ticket, now_s + delay_s)
            count, ticket = on_arrival(rule, pools, mix, ticket, pools_rng), 0
        else:
            _leave(schedule, links, flight, agenda, packet, stop, now_s)
        filler = len(flight.fate) + flight.filled[_FILLERS]
        for at in range(count):
            if pools.leaving[at] == COVER:
                _note_filler(flight, mix, now_s)
        for at in range(count):
            if pools.leaving[at] == COVER:
                _note_visit(flight, filler, 0, mix, True)
                filler += 1
            else:
                packet, stop = subject[pools.leaving[at], 1], subject[pools.leaving[at], 2]
                _note_visit(flight, packet, stop, mix, True)
                _leave(schedule, links, flight, agenda, packet, stop, now_s)
        if ticket:
            hand_back(calendar, ticket)
    return 0


@step
def _leave(
    schedule: Schedule,
    links: Links,
    flight: Flight,
    agenda: Agenda,
    packet: int,
    stop: int,
    now_s: float,
) -> None:
    plans, first = flight.plans, flight.plans.first[packet]
    flight.out_s[packet, stop] = now_s
    start, end = plans.stop_at[packet, stop], plans.stop_at[packet, stop + 1]
    if links.by_hop and end:
        flight.fate[packet] = _LINK_LOSS  # Unless it is heard of again.
        launch(agenda, now_s, packet, stop, first + start, first + end, 0)
        return
    now_s = cross(schedule, plans.nodes[first:], start, end, flight.fatal_link[packet], now_s)
    if now_s < 0:
        flight.fate[packet] = int(-now_s)
    else:
        _reach(flight, agenda, packet, stop, now_s)


@step
def _reach(flight: Flight, agenda: Agenda, packet: int, left: int, when_s: float) -> None:
    """A packet comes to the stop after the one that it `left`."""
    plans = flight.plans
    flight.fate[packet] = _ARRIVED
    if plans.stop_at[packet, left + 1] < plans.first[packet + 1] - plans.first[packet] - 1:
        expect(agenda, when_s, ARRIVE, packet, left + 1)
    else:
        flight.in_s[packet, -1] = when_s
        if flight.answer[packet] >= 0:
            due_s = when_s + flight.answer_delay_s[packet]
            expect(agenda, due_s, ANSWER, flight.answer[packet], 0)


@step
def _expect_to_send(flight: Flight, agenda: Agenda) -> None:
    if flight.filled[_SENT] < len(flight.order):
        packet = flight.order[flight.filled[_SENT]]
        expect(agenda, flight.sent_s[packet], SEND, packet, 0)
        flight.filled[_SENT] += 1
