"""How many packets a second one real mixnode process mixes, and switches, socket to socket.

A shared machine's speed drifts, so the yardstick is timed before and after every trial.

The steady rate is close to saturation, because the 50 ms allowed are a queue of about 500 packets.
A trial lasts about 3 s, so a mix that is to ride out its machine's slow spells needs more to spare.
"""

import os
import statistics
from timeit import timeit

from nacl.bindings import crypto_scalarmult

from benchmarks.live import new_testbed
from benchmarks.neighbour import Neighbour
from orbitmix.packet import public_key

TARGETS = {
    "mix_rate_ratio": (">=", 0.45),
    "transit_rate_ratio": (">=", 3),
    "mix_steady_ratio": (">=", 0.6),
}

SETTINGS = [
    "testbed.busy=true",
    "traffic.cover=false",
    "mix.key_epoch_s=86400",
    "limits.replay_tags=2000000",
]
ROUNDS = 7
MIXED_PACKETS, SWITCHED_PACKETS, MULTIPLICATIONS = 10_000, 50_000, 10_000
STEADY_TRIALS, STEADY_PACKETS, STEP = 12, 30_000, 0.025
MOST_LATE = 0.01


def run() -> dict[str, float]:
    with new_testbed("oneweb", SETTINGS) as testbed, Neighbour(testbed).connected() as neighbour:
        figures = _saturated(neighbour)
        return figures | _steady(neighbour, figures["mix_rate_ratio"])


def _saturated(neighbour: Neighbour) -> dict[str, float]:
    """With a fixed number of packets under way. Each figure is the median of the rounds."""
    rounds = []
    for _ in range(ROUNDS):
        to_mix = neighbour.to_mix(MIXED_PACKETS)
        before, mixed, after = pairs_per_s(), neighbour.rate(to_mix), pairs_per_s()
        switched = neighbour.rate(neighbour.to_switch(SWITCHED_PACKETS))
        rounds.append((2 * mixed / (before + after), switched / mixed, mixed, switched))
    names = ["mix_rate_ratio", "transit_rate_ratio", "mixed_per_s", "switched_per_s"]
    return dict(zip(names, map(statistics.median, zip(*rounds, strict=True)), strict=True))


def _steady(neighbour: Neighbour, aim: float) -> dict[str, float]:
    """A staircase: the rate goes a step up after a trial that the mix kept up with, and two down
    after one that it did not. The figure is the median of those that it kept up with."""
    kept = []
    for _ in range(STEADY_TRIALS):
        packets, before = neighbour.to_mix(STEADY_PACKETS), pairs_per_s()
        rate, late = neighbour.offer(packets, aim * before)
        if late <= MOST_LATE:
            kept.append((2 * rate / (before + pairs_per_s()), rate))
        aim = aim + STEP if late <= MOST_LATE else max(STEP, aim - 2 * STEP)
    ratio, rate = map(statistics.median, zip(*kept or [(0, 0)], strict=True))
    return {"mix_steady_ratio": ratio, "mix_steady_per_s": rate, "mix_steady_trials": len(kept)}


def pairs_per_s() -> float:
    """The rate at which this core does two X25519 multiplications."""
    secret, point = os.urandom(32), public_key(os.urandom(32))
    return (
        MULTIPLICATIONS
        / 2
        / timeit(lambda: crypto_scalarmult(secret, point), number=MULTIPLICATIONS)
    )
