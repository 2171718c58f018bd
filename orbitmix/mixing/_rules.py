"""When a packet leaves its pool. `Pools` runs these rules in daemons, and the lab compiles them.

Exponential: a packet is due after the delay its sender drew, and leaves then if its pool holds at
least `min_buffer` packets, itself included. Otherwise it waits for arrivals, `max_hold_s` at most;
at that cap the mix makes up the number with cover of its own, which leaves with it in random order.

Stop-and-go: a pool empties, in random order, once it holds `batch` packets or one of them is due.

A packet is known by a ticket. The caller keeps one timer for each ticket, and may use the ticket
again only once that has run out. A rule lists who leaves in `leaving`, and gives their number.
"""

import math
from typing import Any, NamedTuple

from orbitmix.compilable import Buffer, Uniform, below, compilable
from orbitmix.settings import Mixing

DELAY_CAP_IN_MEANS = 12  # Cuts off six draws in a million.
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
    def only_delays(self) -> bool:
        """Every packet leaves when it is due, whatever else is in its pool."""
        return not self.stop_and_go and self.min_buffer == 1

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


@compilable
def draw_delay_s(rule: PoolRule, mean_s: float, rng: Uniform) -> float:
    """What a sender asks of a mix that publishes `mean_s`; for stop-and-go, the time-out."""
    if rule.stop_and_go:
        return mean_s
    return min(-math.log(1 - rng.random()), DELAY_CAP_IN_MEANS) * mean_s


@compilable
def on_arrival(rule: PoolRule, pools: PoolState, mix: int, ticket: int, rng: Uniform) -> int:
    size = pools.size[mix] = pools.size[mix] + 1
    if rule.stop_and_go:
        _join_line(pools, mix, ticket)
        return _empty(pools, mix, rng) if size >= rule.batch else 0
    pools.behind[ticket] = _NOT_DUE
    if pools.first_in_line[mix] == _END or size < rule.min_buffer:
        return 0
    pools.leaving[0] = pools.leaving[below(_list_line(pools, mix), rng)]
    take_out(pools, mix, pools.leaving[0])
    return 1


@compilable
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
    take_out(pools, mix, ticket)
    pools.leaving[0] = ticket
    if missing <= 0:
        return 1
    for at in range(missing):
        pools.leaving[1 + at] = COVER
    return _shuffle(pools.leaving, 1 + missing, rng)


@compilable
def take_out(pools: PoolState, mix: int, ticket: int) -> None:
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


@compilable
def _join_line(pools: PoolState, mix: int, ticket: int) -> None:
    pools.behind[ticket], pools.first_in_line[mix] = pools.first_in_line[mix], ticket


@compilable
def _list_line(pools: PoolState, mix: int) -> int:
    count, ticket = 0, pools.first_in_line[mix]
    while ticket != _END:
        pools.leaving[count] = ticket
        count, ticket = count + 1, pools.behind[ticket]
    return count


@compilable
def _empty(pools: PoolState, mix: int, rng: Uniform) -> int:
    count = _list_line(pools, mix)
    for at in range(count):
        pools.behind[pools.leaving[at]] = _GONE
    pools.size[mix], pools.first_in_line[mix] = 0, _END
    return _shuffle(pools.leaving, count, rng)


@compilable
def _shuffle(tickets: Buffer, count: int, rng: Uniform) -> int:
    for at in range(1, count):
        other = below(at + 1, rng)
        tickets[at], tickets[other] = tickets[other], tickets[at]
    return count
