"""A far end's guess at who made its reply blocks, from the first mix that each of them names.

It knows the routes and the rule, so it draws paths of its own to learn each provider's odds of each
first mix. It then names the provider under whom the blocks that it holds are likeliest.
"""

import numpy as np

from ._arrays import Ints
from ._draws import Stream, generator
from ._itineraries import Senders
from ._scenario import Scenario, lasting
from ._traffic import Kind, Traffic
from ._world import Sky, World

BLOCKS = (10, 60, 200)
CHOOSERS = ("back", "ordinary")

_PATHS_LEARNT = 600
_PATHS_GUESSED = 2 * BLOCKS[-1]


def guess_makers(sky: Sky, scenario: Scenario, number: int) -> dict[str, float]:
    """The share of makers named, as `CHOOSER_BLOCKS`, and by `chance`."""
    scenario, world = lasting(scenario, 1), World.of(sky, scenario, number)
    rng = generator(scenario.lab.seed, number, Stream.PATHS)
    senders = Senders(scenario, world.epochs(scenario, number), rng)
    far_end, *makers = world.provider_nodes
    maker = np.repeat(makers, _PATHS_LEARNT + _PATHS_GUESSED)
    figures = {"chance": 1 / len(makers)}
    for chooser in CHOOSERS:
        kind = Kind.ANSWER if chooser == "back" else Kind.DROP
        blocks = Traffic.of(kind, np.zeros(len(maker)), np.full_like(maker, far_end), maker)
        first_mix = senders.plan(blocks).stops[:, 1]
        first_mix = np.unique(first_mix, return_inverse=True)[1].reshape(len(makers), -1)
        figures |= {f"{chooser}_{count}": _named(first_mix, count) for count in BLOCKS}
    return figures


def _named(first_mix: Ints, count: int) -> float:
    """`first_mix` has a row for each maker."""
    learnt, held = np.split(first_mix, [_PATHS_LEARNT], axis=1)
    log_odds = np.log([np.bincount(row, minlength=first_mix.max() + 1) + 0.5 for row in learnt])
    hands = held[:, : _PATHS_GUESSED // count * count].reshape(len(held), -1, count)
    named = [log_odds[:, own].sum(axis=2).argmax(axis=0) for own in hands]
    return float(np.mean(np.array(named) == np.arange(len(held))[:, None]))
