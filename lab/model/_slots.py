"""Every provider's slots, drawn by the daemons' own policies."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orbitmix.delivery import SlotPolicy, Strict
from orbitmix.settings import Settings

from ._arrays import Floats, Ints, Mask
from ._draws import python_random

_LOOP = -1


class Slots(NamedTuple):
    """By provider, and then by time."""

    sent_s: Floats
    source: Ints
    far_end: Ints
    loop: Mask
    answer_delay_s: Floats
    """NaN but for a round trip."""


def draw_slots(
    settings: Settings, providers: range, seconds: float, rng: np.random.Generator
) -> Slots:
    # Without strict, these are the slots of an idle sender, which messages then redirect.
    policy = Strict if settings.traffic.unlinkable else SlotPolicy
    schedules = [
        policy(settings, providers, settings.traffic.rate, python_random(rng)) for _ in providers
    ]
    streams = [np.fromiter(_stream(schedule, seconds), float) for schedule in schedules]
    sent_s, far_end, answer_delay_s = np.concatenate(streams).reshape(-1, 3).T
    source = np.repeat(providers, [len(stream) // 3 for stream in streams])
    loop = far_end == _LOOP
    return Slots(sent_s, source, np.where(loop, source, far_end.astype(int)), loop, answer_delay_s)


def _stream(policy: SlotPolicy, seconds: float) -> Iterator[float]:
    """Three numbers for each slot."""
    now_s = 0.0
    while (now_s := now_s + policy.gap_s()) < seconds:
        destination = None if policy.is_loop() else policy.destination()
        yield now_s
        yield destination.far_end if destination else _LOOP
        yield policy.answer_delay_s() if destination and destination.round_trip else math.nan
