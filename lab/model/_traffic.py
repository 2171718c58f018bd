"""Who sends what, and when.

Each provider has a Poisson stream of slots. A share of them carry loops and the rest drop cover,
which the chunks of a waiting message replace. Without cover, only those chunks are sent.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from orbitmix.errors import InputError

from ._arrays import Floats, Ints
from ._scenario import Scenario
from ._world import PlannedEpoch, World

MAX_PACKETS = 5_000_000  # About 3 GB.
NO_MESSAGE = -1


class Kind(IntEnum):
    CHUNK = 0
    DROP = 1
    LOOP = 2
    MIX_LOOP = 3
    FILLER = 4
    PUBLIC = 5


class Traffic(NamedTuple):
    """One entry for each packet."""

    sent_s: Floats
    source: Ints
    destination: Ints
    kind: Ints
    message: Ints

    @staticmethod
    def of(kind: Kind, sent_s: Floats, source: Ints, destination: Ints) -> "Traffic":
        count = len(sent_s)
        return Traffic(
            sent_s, source, destination, np.full(count, kind), np.full(count, NO_MESSAGE)
        )

    @staticmethod
    def joined(*parts: "Traffic") -> "Traffic":
        return Traffic(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, which: Ints) -> "Traffic":
        return Traffic._make(column[which] for column in self)


def draw_traffic(
    scenario: Scenario,
    world: World,
    epochs: list[PlannedEpoch],
    chunks: int,
    rng: np.random.Generator,
) -> tuple[Traffic, Floats]:
    """The packets, by epoch and then by message, and when each message of `chunks` was written."""
    settings, lab = scenario.settings, scenario.lab
    ground, providers = world.satellites, world.providers
    rates = settings.traffic.rate + lab.public_rate + lab.message_rate
    if (expected := (providers * rates + settings.mix.loop_rate) * lab.seconds) > MAX_PACKETS:
        raise InputError(
            f"a run would have {expected:,.0f} packets and the limit is {MAX_PACKETS:,}: "
            "shorten lab.seconds and use more runs"
        )

    def stream(kind: Kind, rate: float) -> Traffic:
        count = rng.poisson(rate * providers * lab.seconds)
        source = rng.integers(providers, size=count)
        # A message is for someone else; cover goes to any provider.
        onward = rng.integers(int(kind == Kind.CHUNK), providers, size=count)
        destination = source if kind == Kind.LOOP else (source + onward) % providers
        sent_s = np.sort(rng.uniform(0, lab.seconds, count))
        return Traffic.of(kind, sent_s, ground + source, ground + destination)

    slots = stream(Kind.DROP, settings.traffic.rate * (1 - settings.traffic.loop_share))
    loops = stream(Kind.LOOP, settings.traffic.rate * settings.traffic.loop_share)
    messages = stream(Kind.CHUNK, lab.message_rate)
    _fill_slots(slots, messages, chunks, settings.traffic.strict)
    if settings.traffic.cover:
        parts = [slots, loops, _mix_loops(scenario, epochs, rng)]
    else:
        parts = [slots.select(np.flatnonzero(slots.kind == Kind.CHUNK))]
    traffic = Traffic.joined(*parts, stream(Kind.PUBLIC, lab.public_rate))
    order = np.lexsort((traffic.message, epoch_numbers(scenario, traffic.sent_s)))
    return traffic.select(order), messages.sent_s


def epoch_numbers(scenario: Scenario, times_s: Floats) -> Ints:
    return (times_s / scenario.settings.routing.epoch_s).astype(np.int64)


def _fill_slots(slots: Traffic, messages: Traffic, chunks: int, strict: bool) -> None:
    """Gives each message the next free slots of its queue, first come first served."""

    def queues(traffic: Traffic) -> dict[int, Ints]:
        queue = traffic.source << 16 | (traffic.destination if strict else 0)
        order = np.argsort(queue, kind="stable")
        names, starts = np.unique(queue[order], return_index=True)
        return dict(zip(names.tolist(), np.split(order, starts)[1:], strict=True))

    slots_of = queues(slots)
    for queue, waiting in queues(messages).items():
        if (free := slots_of.get(queue)) is None:
            continue
        earliest = np.searchsorted(slots.sent_s[free], messages.sent_s[waiting])
        ahead = chunks * np.arange(len(waiting))
        first = np.maximum.accumulate(earliest - ahead) + ahead
        wanted = (first[:, None] + np.arange(chunks)).ravel()
        taken = free[wanted[wanted < len(free)]]
        message = np.repeat(waiting, chunks)[: len(taken)]
        slots.kind[taken] = Kind.CHUNK
        slots.message[taken] = message
        slots.destination[taken] = messages.destination[message]


def _mix_loops(scenario: Scenario, epochs: list[PlannedEpoch], rng: np.random.Generator) -> Traffic:
    seconds = scenario.lab.seconds
    sent_s = rng.uniform(0, seconds, rng.poisson(scenario.settings.mix.loop_rate * seconds))
    numbers = epoch_numbers(scenario, sent_s)
    mix = np.empty_like(numbers)
    for number, epoch in enumerate(epochs):
        mix[numbers == number] = rng.choice(epoch.mixes, np.count_nonzero(numbers == number))
    return Traffic.of(Kind.MIX_LOOP, sent_s, mix, mix)
