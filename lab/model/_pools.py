"""The built-in mixing disciplines, in a form that Numba compiles. Tests hold them to the daemons'.

A packet is known by a ticket. The caller keeps one timer for each ticket, and may use the ticket
again only once that has run out. A rule lists who leaves in `leaving`, and gives their number.
"""

import math
from typing import Any, NamedTuple

from orbitmix.compilable import Buffer, Uniform, below
from orbitmix.mixing import DELAY_CAP_IN_MEANS
from orbitmix.settings import Mixing

from ._arrays import step

COVER = -1
"""Among those that leave: a packet that the mix is to make."""
WAITS = -1
"""In place of a number: nobody leaves, and the ticket's timer is to run again for `max_hold_s`."""

_END, _NOT_DUE, _GONE = 0, -1, -2  # Tickets start at 1.


class PoolRule(NamedTuple):
    """The settings that decide when packets leave, as numbers."""

    stop_and_go: bool
    min_buffer: int
    batch: int
    max_hold_s: float

    @staticmethod
    def of(mixing: Mixing) -> "PoolRule":
        stop_and_go = mixing.strategy == "stop-and-go"
        return PoolRule(stop_and_go, mixing.min_buffer, mixing.batch, mixing.max_hold_s)

    @property
    def most_leaving(self) -> int:
        return max(self.batch, self.min_buffer)


class PoolState(NamedTuple):
    """Tables that start as 0. Packets that wait for company stand in their mix's line."""

    size: Any
    """By mix."""
    first_in_line: Any
    """By mix."""
    behind: Any
    """By ticket: the next in its line; or that it is in none, or has left."""
    leaving: Buffer


@step
def draw_delay_s(rule: PoolRule, mean_s: float, rng: Uniform) -> float:
    """What a sender asks of a mix that publishes `mean_s`; for stop-and-go, the time-out."""
    if rule.stop_and_go:
        return mean_s
    return min(-math.log(1 - rng.random()), DELAY_CAP_IN_MEANS) * mean_s


@step
def on_arrival(rule: PoolRule, pools: PoolState, mix: int, ticket: int, rng: Uniform) -> int:
    size = pools.size[mix] = pools.size[mix] + 1
    if rule.stop_and_go:
        _join_line(pools, mix, ticket)
        return _empty(pools, mix, rng) if size >= rule.batch else 0
    pools.behind[ticket] = _NOT_DUE
    if pools.first_in_line[mix] == _END or size < rule.min_buffer:
        return 0
    pools.leaving[0] = pools.leaving[below(_list_line(pools, mix), rng)]
    _take_out(pools, mix, pools.leaving[0])
    return 1


@step
def on_timer(rule: PoolRule, pools: PoolState, mix: int, ticket: int, rng: Uniform) -> int:
    behind = pools.behind[ticket]
    if behind == _GONE:
        return 0
    if rule.stop_and_go:
        return _empty(pools, mix, rng)
    missing = rule.min_buffer - pools.size[mix]
    if missing > 0 and behind == _NOT_DUE:
        _join_line(pools, mix, ticket)
        return WAITS
    _take_out(pools, mix, ticket)
    pools.leaving[0] = ticket
    if missing <= 0:
        return 1
    for at in range(missing):
        pools.leaving[1 + at] = COVER
    return _shuffle(pools.leaving, 1 + missing, rng)


@step
def _take_out(pools: PoolState, mix: int, ticket: int) -> None:
    behind = pools.behind
    if behind[ticket] != _NOT_DUE:
        ahead = pools.first_in_line[mix]
        if ahead == ticket:
            pools.first_in_line[mix] = behind[ticket]
        else:
            while behind[ahead] != ticket:
                ahead = behind[ahead]
            behind[ahead] = behind[ticket]
    behind[ticket] = _GONE
    pools.size[mix] -= 1


@step
def _join_line(pools: PoolState, mix: int, ticket: int) -> None:
    pools.behind[ticket], pools.first_in_line[mix] = pools.first_in_line[mix], ticket


@step
def _list_line(pools: PoolState, mix: int) -> int:
    count, ticket = 0, pools.first_in_line[mix]
    while ticket != _END:
        pools.leaving[count] = ticket
        count, ticket = count + 1, pools.behind[ticket]
    return count


@step
def _empty(pools: PoolState, mix: int, rng: Uniform) -> int:
    count = _list_line(pools, mix)
    for at in range(count):
        pools.behind[pools.leaving[at]] = _GONE
    pools.size[mix], pools.first_in_line[mix] = 0, _END
    return _shuffle(pools.leaving, count, rng)


@step
def _shuffle(tickets: Buffer, count: int, rng: Uniform) -> int:
    for at in range(1, count):
        other = below(at + 1, rng)
        tickets[at], tickets[other] = tickets[other], tickets[at]
    return count
