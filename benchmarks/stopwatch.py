"""Times short calls so that their ratios hold on a busy machine."""

from collections.abc import Callable, Mapping
from timeit import timeit

ROUNDS = 200
BATCH_S = 0.001


def best_times_s(calls: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """Seconds for each call, from its fastest batch. They take turns, so all meet the same load."""
    for call in calls.values():
        call()  # Fills caches.
    counts = {name: 1 + int(BATCH_S / timeit(call, number=1)) for name, call in calls.items()}
    rounds = [
        {name: timeit(call, number=counts[name]) / counts[name] for name, call in calls.items()}
        for _ in range(ROUNDS)
    ]
    return {name: min(times[name] for times in rounds) for name in calls}
