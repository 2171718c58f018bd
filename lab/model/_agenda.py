"""What is to happen in a run, and when."""

from typing import Any, NamedTuple

from ._arrays import Ints, step
from ._calendar import Calendar, new_ticket, set_timer

SEND, ANSWER, ARRIVE, TIMER, ON_LINK = range(5)


class Agenda(NamedTuple):
    calendar: Calendar
    subject: Ints
    """By ticket, what its timer is for: the event, packet, stop and mix."""
    datagrams: Any
    """By ticket, for `ON_LINK`."""


@step
def expect(agenda: Agenda, due_s: float, event: int, packet: int, stop: int) -> int:
    ticket, subject = new_ticket(agenda.calendar), agenda.subject
    subject[ticket, 0], subject[ticket, 1], subject[ticket, 2] = event, packet, stop
    set_timer(agenda.calendar, ticket, due_s)
    return ticket
