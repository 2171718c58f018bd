"""Carries packets over links, as the emulator's schedule would.

A link is up or down for a whole step. A packet for a link that is down is dropped.
"""

import numpy as np

from orbitmix.settings import LinkSettings

from ._arrays import Floats, Ints, step
from ._trace import Fate
from ._world import Schedule

_LINK_LOSS, _LINK_DOWN, _NO_PATH = int(Fate.LINK_LOSS), int(Fate.LINK_DOWN), int(Fate.NO_PATH)
_NEVER = 1 << 30


def draw_fatal_links(loss: float, count: int, rng: np.random.Generator) -> Ints:
    """For each packet, the first link of its path that would lose it, counted from 0."""
    return rng.geometric(loss, count) - 1 if loss else np.full(count, _NEVER)


def path_survival(settings: LinkSettings, links: Ints) -> Floats:
    """The chance to cross each number of links, two of them to the ground, if tries fail alone."""
    losses = settings.loss_in_orbit, settings.loss_to_ground
    in_orbit, to_ground = (1 - loss ** (settings.retries + 1) for loss in losses)
    return np.asarray((links > 0) * in_orbit ** np.maximum(links - 2, 0) * to_ground**2)


@step
def cross(
    schedule: Schedule, nodes: Ints, start: int, end: int, fatal_link: int, now_s: float
) -> float:
    """When a packet that leaves nodes[start] reaches nodes[end], or else its fate, negated."""
    if end == 0:
        return -_NO_PATH
    for place in range(start, end):
        link = find_link(schedule, nodes[place], nodes[place + 1])
        delay_s = delay_at(schedule, link, now_s)
        if np.isnan(delay_s):
            return -_LINK_DOWN
        if place == fatal_link:
            return -_LINK_LOSS
        now_s += delay_s
    return now_s


@step
def find_link(schedule: Schedule, node: int, peer: int) -> int:
    """Its number, or -1 if it is never up."""
    low, high = min(node, peer), max(node, peer)
    for link in range(schedule.first[low], schedule.first[low + 1]):
        if schedule.neighbour[link] == high:
            return link
    return -1


@step
def step_at(schedule: Schedule, now_s: float) -> int:
    return min(int(now_s * (1 / schedule.step_s)), len(schedule.delay_s) - 1)


@step
def delay_at(schedule: Schedule, link: int, now_s: float) -> float:
    """NaN while the link is down."""
    return float(schedule.delay_s[step_at(schedule, now_s), link]) if link >= 0 else np.nan
