"""Pairs who talk, on the daemons' own cores. The lab's model has no chains or rounds."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from random import Random

from orbitmix.settings import Settings
from orbitmix.simulation.journeys import JourneySimulation

_PAIRS = 12
_MESSAGE_BYTES = 100


@contextlib.contextmanager
def conversing(
    settings: Settings,
    providers: int,
    seconds: float,
    gap_s: float,
    seed: int = 0,
    others: Sequence[str] = (),
) -> Iterator[JourneySimulation]:
    """For `seconds`, each writer sends a short message to their reader about every `gap_s`.

    Every user has a provider to themselves, the `others` too.
    """
    rng, count = Random(seed), min(_PAIRS, (providers - len(others)) // 2)
    pairs = [(f"writer{number}", f"reader{number}") for number in range(count)]
    workload = sorted(
        ((turn + rng.random()) * gap_s, *pair, _MESSAGE_BYTES)
        for turn in range(int(seconds / gap_s))
        for pair in pairs
    )
    users = [*others, *(user for pair in pairs for user in pair)]
    with (
        tempfile.TemporaryDirectory(prefix="orbitmix-") as folder,
        JourneySimulation(folder, settings, users, providers, seed) as simulation,
    ):
        simulation.play(workload)
        yield simulation
