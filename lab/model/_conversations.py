"""A run in which some pairs of providers talk, and what each attacker has on each pair.

A trial is a pair. Those that talk are drawn at random, and twice as many silent ones beside them.
One run serves every length of conversation, since a shorter one is the start of a longer one.
"""

import math
from typing import Any

import numpy as np

from orbitmix.delivery import cycle_s
from orbitmix.settings import Settings

from ._arrays import Floats, Ints
from ._counts import LinkCounts
from ._disclosure import Odds
from ._draws import Stream, generator
from ._observer import affordable_s
from ._run import carry
from ._scenario import Scenario, lasting
from ._traffic import Kind, Traffic, check_size, fill_slots, mix_loops, scheduled
from ._world import Sky, World

LENGTHS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
"""Of a conversation, in messages of one packet each."""

Evidence = dict[str, Any]
"""`talking` for each trial, and by attack a list of trials for each length that the run reached."""

_LEAST_PROVIDERS = 4
_CONVERSATIONS_EACH = 1.5
_SILENT_FOR_EACH = 2
_SHARE_OF_RATE = 0.05  # That one conversation takes: a message a second, at the default rate.
_SHARE_PARKING = 0.1  # Of providers, that park chunks and work with the observer.


def converse(sky: Sky, scenario: Scenario, number: int) -> Evidence:
    world, settings = World.of(sky, scenario, number), scenario.settings
    if world.providers < _LEAST_PROVIDERS:
        return {"talking": []}
    rng = {stream: generator(scenario.lab.seed, number, stream) for stream in Stream}
    pairs = _draw_pairs(world.providers, rng[Stream.PAIRS])
    talking = pairs[: len(pairs) // (1 + _SILENT_FOR_EACH)]
    pace = _messages_a_second(settings, world.providers)
    windows_s = _windows_s(settings, pace, scenario.lab.seconds)
    if not windows_s:
        return {"talking": []}
    scenario = lasting(scenario, windows_s[-1])
    check_size(scenario, world.providers)
    traffic = _traffic(scenario, world, talking + world.satellites, pace, rng[Stream.TRAFFIC])
    counts = LinkCounts(scenario, traffic, world.provider_nodes, rng[Stream.PILOT])
    evidence = {
        "talking": np.arange(len(pairs)) < len(talking),
        "counts": [counts.features(pairs, window_s) for window_s in windows_s],
    }

    # Paths and odds cost far more than counts, so only the start of a long run has them.
    mixes = len(world.epochs(lasting(scenario, 1), number)[0].mixes)
    traced_s = min(scenario.lab.seconds, affordable_s(settings, world.providers, mixes))
    scenario = lasting(scenario, traced_s)
    epochs = world.epochs(scenario, number)
    traffic = traffic.select(np.flatnonzero(traffic.sent_s < traced_s))
    traffic = Traffic.joined(traffic, mix_loops(scenario, epochs, rng[Stream.TRAFFIC]))
    odds = Odds(scenario, epochs, carry(world, scenario, epochs, traffic, rng).trace)
    windows_s = _windows_s(settings, pace, traced_s)
    evidence["disclosure"] = [odds.disclosure(window_s)[*pairs.T] for window_s in windows_s]
    if settings.traffic.unlinkable:
        evidence["recipient"] = _by_recipient(odds, talking, len(windows_s), rng[Stream.CORRUPTION])
        chunk_rate = world.providers / cycle_s(settings, world.providers, settings.traffic.rate)
        parking_s = [length / chunk_rate for length in LENGTHS if length / chunk_rate <= traced_s]
        evidence["parking"] = _by_parking(odds, pairs, parking_s, rng[Stream.CORRUPTION])
    return {name: np.asarray(values).tolist() for name, values in evidence.items()}


def _draw_pairs(providers: int, rng: np.random.Generator) -> Ints:
    """Rows of a writer and a recipient. No two rows have the same two providers."""
    pairs = rng.permuted(rng.permutation(np.column_stack(np.triu_indices(providers, 1))), axis=1)
    each = 1 + _SILENT_FOR_EACH
    return pairs[: each * min(int(_CONVERSATIONS_EACH * providers), len(pairs) // each)]


def _messages_a_second(settings: Settings, providers: int) -> float:
    """No faster than direct slots come: one of each kind in a round."""
    direct = 2 / cycle_s(settings, providers, settings.traffic.rate)
    wanted = _SHARE_OF_RATE * settings.traffic.rate
    return min(wanted, direct) if settings.traffic.unlinkable else wanted


def _windows_s(settings: Settings, pace: float, longest_s: float) -> list[float]:
    """How long each length of conversation takes. Silent pairs are watched just as long."""
    windows_s = (length / pace + settings.typical_transit_s for length in LENGTHS)
    return [window_s for window_s in windows_s if window_s <= longest_s]


def _traffic(
    scenario: Scenario, world: World, talking: Ints, pace: float, rng: np.random.Generator
) -> Traffic:
    settings, seconds = scenario.settings, scenario.lab.seconds
    slots, loops = scheduled(settings, world.provider_nodes, seconds, rng)
    count = min(math.ceil(seconds * pace), LENGTHS[-1])
    written_s = ((np.arange(count)[:, None] + rng.random(len(talking))) / pace).ravel()
    writer, recipient = np.tile(talking.T, count)
    messages = Traffic.of(Kind.CHUNK, written_s, writer, recipient)
    if settings.traffic.unlinkable:
        fill_slots(slots, messages, 1, direct=True)
        return Traffic.joined(slots, loops)
    # A receipt takes a slot too, and a slot that is taken draws no far end.
    receipts_s = written_s + settings.mix.delay_s * (settings.typical_mixes + 1)
    messages = Traffic.joined(messages, Traffic.of(Kind.CHUNK, receipts_s, recipient, writer))
    far_ends = slots.destination.copy()
    fill_slots(slots, messages.select(np.argsort(messages.sent_s)), 1, direct=False)
    for provider in world.provider_nodes:
        own = slots.source == provider
        cover = np.flatnonzero(own & (slots.kind == Kind.DROP))
        slots.destination[cover] = far_ends[own][: len(cover)]
    return Traffic.joined(slots, loops)


def _by_recipient(odds: Odds, talking: Ints, lengths: int, rng: np.random.Generator) -> Floats:
    """The recipient's provider knows a conversation's packets. It weighs their writer, and for
    the silent trials others who might have been."""
    scores = np.zeros((lengths, 1 + _SILENT_FOR_EACH, len(talking)))
    for trial, (writer, recipient) in enumerate(talking):
        others = rng.permutation(np.setdiff1d(range(odds.providers), (writer, recipient)))
        suspects = [writer, *others[:_SILENT_FOR_EACH]]
        real = odds.between(writer, [recipient]) & (odds.traffic.kind == Kind.CHUNK)
        packets = np.flatnonzero(real)[np.argsort(odds.traffic.sent_s[real])]
        for place, length in enumerate(LENGTHS[:lengths]):
            scores[place, :, trial] = odds.against(packets[:length])[suspects]
    return scores.reshape(lengths, scores.shape[1] * len(talking))


def _by_parking(
    odds: Odds, pairs: Ints, windows_s: list[float], rng: np.random.Generator
) -> Floats:
    """One long message takes all of its writer's one-way slots, and all of the recipient's round
    trips ask for it. Providers that park it know both kinds of packet by their tag."""
    trials = pairs.reshape(1 + _SILENT_FOR_EACH, -1, 2)
    scores = np.zeros((len(windows_s), *trials.shape[:2]))
    traffic, count = odds.traffic, math.ceil(_SHARE_PARKING * odds.providers)
    slot, one_way = traffic.kind <= Kind.DROP, np.isnan(traffic.answer_delay_s)
    for trial, (writer, recipient) in enumerate(trials[0]):
        parkers = rng.permutation(np.setdiff1d(range(odds.providers), (writer, recipient)))[:count]
        parked = np.flatnonzero(odds.between(writer, parkers) & slot & one_way)
        pickups = np.flatnonzero(odds.between(recipient, parkers) & ~one_way)
        for place, window_s in enumerate(windows_s):
            for packets, suspects in zip((parked, pickups), trials[:, trial].T, strict=True):
                seen = packets[traffic.sent_s[packets] < window_s]
                scores[place, :, trial] += odds.against(seen)[suspects]
    return scores.reshape(len(windows_s), len(pairs))
