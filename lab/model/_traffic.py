"""Who sends what, and when.

With `traffic.strict`, slots come from the daemons' schedule, and a chunk waits for one that is
bound for its recipient. Without, the traffic is the paper's: each provider has a Poisson stream of
loops and of drop cover, which the chunks of a waiting message replace. Without cover, only those
chunks are sent.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from orbitmix.errors import InputError
from orbitmix.settings import Settings

from ._arrays import Floats, Ints
from ._scenario import Scenario
from ._slots import draw_slots
from ._world import PlannedEpoch, World

MAX_PACKETS = 5_000_000  # About 3 GB.
_MAX_VISITS = 10 * MAX_PACKETS
NO_MESSAGE = -1


class Kind(IntEnum):
    CHUNK = 0
    DROP = 1
    LOOP = 2
    MIX_LOOP = 3
    FILLER = 4
    PUBLIC = 5
    ANSWER = 6


class Traffic(NamedTuple):
    """One entry for each packet."""

    sent_s: Floats
    """For an answer, when its round trip was sent, which is when its path was drawn."""
    source: Ints
    destination: Ints
    kind: Ints
    message: Ints
    answer_delay_s: Floats
    """How long its far end waits to answer it; NaN but for a round trip."""

    @staticmethod
    def of(kind: Kind, sent_s: Floats, source: Ints, destination: Ints) -> "Traffic":
        count = len(sent_s)
        message, no_answer = np.full(count, NO_MESSAGE), np.full(count, np.nan)
        return Traffic(sent_s, source, destination, np.full(count, kind), message, no_answer)

    @staticmethod
    def joined(*parts: "Traffic") -> "Traffic":
        return Traffic(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, which: Ints) -> "Traffic":
        return Traffic._make(column[which] for column in self)

    @property
    def round_trips(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.answer_delay_s))


def draw_traffic(
    scenario: Scenario,
    world: World,
    epochs: list[PlannedEpoch],
    chunks: int,
    rng: np.random.Generator,
) -> tuple[Traffic, Floats]:
    """The packets but for answers, and when each message of `chunks` was written."""
    settings, lab = scenario.settings, scenario.lab
    ground, providers = world.satellites, world.providers
    check_size(scenario, providers)

    def stream(kind: Kind, rate: float, rng: np.random.Generator = rng) -> Traffic:
        count = rng.poisson(rate * providers * lab.seconds)
        source = rng.integers(providers, size=count)
        # A message is for someone else; cover goes to any provider.
        onward = rng.integers(int(kind == Kind.CHUNK), providers, size=count)
        destination = source if kind == Kind.LOOP else (source + onward) % providers
        sent_s = np.sort(rng.uniform(0, lab.seconds, count))
        return Traffic.of(kind, sent_s, ground + source, ground + destination)

    if settings.traffic.unlinkable:
        slots, loops = scheduled(settings, world.provider_nodes, lab.seconds, rng)
    else:
        slots = stream(Kind.DROP, settings.traffic.rate * (1 - settings.traffic.loop_share))
        loops = stream(Kind.LOOP, settings.traffic.rate * settings.traffic.loop_share)
    # Under the rule, not even the random numbers of other packets may move with the messages.
    own_rng = rng.spawn(1)[0] if settings.traffic.unlinkable else rng
    messages = stream(Kind.CHUNK, lab.message_rate, own_rng)
    fill_slots(slots, messages, chunks, direct=settings.traffic.unlinkable)
    if settings.traffic.cover:
        parts = [slots, loops, mix_loops(scenario, epochs, rng)]
    else:
        parts = [slots.select(np.flatnonzero(slots.kind == Kind.CHUNK))]
    return Traffic.joined(*parts, stream(Kind.PUBLIC, lab.public_rate)), messages.sent_s


def check_size(scenario: Scenario, providers: int) -> None:
    settings, lab = scenario.settings, scenario.lab
    rates = settings.traffic.rate + lab.public_rate + lab.message_rate
    most = min(MAX_PACKETS, _MAX_VISITS // settings.typical_mixes)
    if (expected := (providers * rates + settings.mix.loop_rate) * lab.seconds) > most:
        raise InputError(
            f"a run would have {expected:,.0f} packets and the limit is {most:,}: "
            "shorten lab.seconds and use more runs"
        )


def scheduled(
    settings: Settings, providers: range, seconds: float, rng: np.random.Generator
) -> tuple[Traffic, Traffic]:
    """The daemons' slots, all cover so far: those that can carry a chunk, and the loops."""
    drawn = draw_slots(settings, providers, seconds, rng)
    traffic = Traffic.of(Kind.DROP, drawn.sent_s, drawn.source, drawn.far_end)
    traffic.answer_delay_s[:] = drawn.answer_delay_s
    traffic.kind[drawn.loop] = Kind.LOOP
    return traffic.select(np.flatnonzero(~drawn.loop)), traffic.select(np.flatnonzero(drawn.loop))


def epoch_numbers(scenario: Scenario, times_s: Floats) -> Ints:
    return (times_s / scenario.settings.routing.epoch_s).astype(np.int64)


def fill_slots(slots: Traffic, messages: Traffic, chunks: int, *, direct: bool) -> None:
    """Gives each message its provider's next free slots, first come first served.

    If `direct`, it takes only slots that are bound for its recipient, and so redirects none.
    """

    def queues(traffic: Traffic) -> dict[int, Ints]:
        queue = traffic.source << 16 | (traffic.destination if direct else 0)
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


def mix_loops(scenario: Scenario, epochs: list[PlannedEpoch], rng: np.random.Generator) -> Traffic:
    seconds = scenario.lab.seconds
    sent_s = rng.uniform(0, seconds, rng.poisson(scenario.settings.mix.loop_rate * seconds))
    numbers = epoch_numbers(scenario, sent_s)
    mix = np.empty_like(numbers)
    for number, epoch in enumerate(epochs):
        mix[numbers == number] = rng.choice(epoch.mixes, np.count_nonzero(numbers == number))
    return Traffic.of(Kind.MIX_LOOP, sent_s, mix, mix)
