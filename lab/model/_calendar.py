"""A calendar queue (Brown, 1988): timers in order of time, in constant time each.

A timer is known by a ticket, from 1 up. Tickets are used again, so few are ever touched.
"""

from typing import NamedTuple

import numpy as np

from ._arrays import Floats, Ints, step

_DAYS = 1 << 15
_NONE = 0
_TODAY, _PENDING, _FREE, _ISSUED = range(4)


class Calendar(NamedTuple):
    days_per_s: float
    first: Ints
    """For each day of the year, its first ticket, of whichever year."""
    after: Ints
    """By ticket: the next on its day, or among those that are free."""
    due_s: Floats
    counters: Ints

    @staticmethod
    def empty(most: int, per_s: float) -> "Calendar":
        """For so many tickets at once at `most`, and about so many timers a second."""
        tickets = np.empty(most + 1, np.int32), np.empty(most + 1)
        return Calendar(per_s, np.zeros(_DAYS, np.int32), *tickets, np.zeros(4, np.int64))


@step
def new_ticket(calendar: Calendar) -> int:
    counters = calendar.counters
    ticket = int(counters[_FREE])
    if ticket == _NONE:
        counters[_ISSUED] += 1
        if counters[_ISSUED] == len(calendar.after):
            raise OverflowError("the calendar is full")
        return int(counters[_ISSUED])
    counters[_FREE] = calendar.after[ticket]
    return ticket


@step
def hand_back(calendar: Calendar, ticket: int) -> None:
    calendar.after[ticket], calendar.counters[_FREE] = calendar.counters[_FREE], ticket


@step
def set_timer(calendar: Calendar, ticket: int, due_s: float) -> None:
    """Of timers for one time, the first that was set runs out first."""
    day = int(due_s * calendar.days_per_s) & (_DAYS - 1)
    before, after = _NONE, calendar.first[day]
    while after != _NONE and calendar.due_s[after] <= due_s:
        before, after = after, calendar.after[after]
    if before == _NONE:
        calendar.first[day] = ticket
    else:
        calendar.after[before] = ticket
    calendar.after[ticket], calendar.due_s[ticket] = after, due_s
    calendar.counters[_PENDING] += 1


@step
def is_pending(calendar: Calendar) -> bool:
    return bool(calendar.counters[_PENDING])


@step
def next_timer(calendar: Calendar) -> int:
    """Takes the ticket that is due first, of which there must be one."""
    today = calendar.counters[_TODAY]
    ticket = calendar.first[today & (_DAYS - 1)]
    while ticket == _NONE or int(calendar.due_s[ticket] * calendar.days_per_s) > today:
        today += 1
        ticket = calendar.first[today & (_DAYS - 1)]
    calendar.first[today & (_DAYS - 1)] = calendar.after[ticket]
    calendar.counters[_TODAY] = today
    calendar.counters[_PENDING] -= 1
    return int(ticket)
