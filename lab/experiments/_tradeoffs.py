"""The paper's five figures of entropy against delay."""

from collections.abc import Callable, Sequence
from typing import Any

from ..sweeps import Panel, Point, Sweep, grid
from ._experiment import Claim, Results, in_both_set_ups
from ._gain import gain
from ._set_ups import OURS, PAPER, SetUp
from ._verdicts import GAIN, Check, Reading, above, below

# A path has eight times as many mixes in the paper's set-up. Both reach delays of some seconds.
_DELAYS_S = {PAPER: (0.02, 0.05, 0.1, 0.2, 0.5), OURS: (0.05, 0.2, 0.5, 1.0, 2.0)}
_ENTROPIES = {"pool_entropy_bits": "Pool entropy", "sender_entropy_bits": "Sender entropy"}
_AT_ANY_DELAY = (
    "the gain must be above 0 on average, and at each end-to-end delay that both curves reach. The "
    "intervals at single delays are widened, so that they all hold together"
)


def _panels(where: Point | None = None, title: str = "") -> list[Panel]:
    return [Panel("delay_s", (y,), "mix.delay_s", where or {}, title) for y in _ENTROPIES]


def _curves(set_up: SetUp, key: str, values: Sequence[Any]) -> Sweep:
    return Sweep(grid({key: values, "mix.delay_s": _DELAYS_S[set_up]}), _panels())


def _by_each_entropy(paper: str, test: str, checks: Callable[[str], list[Check]]) -> Claim:
    readings = [Reading(checks(measure), name) for measure, name in _ENTROPIES.items()]
    return Claim(paper, f"{test}. The paper's entropy can be read as either of two.", readings)


def _beats_at_any_delay(paper: str, results: Results, better: Point, worse: Point) -> Claim:
    return _by_each_entropy(
        paper, _AT_ANY_DELAY, lambda measure: gain(results, better, worse, measure).at_every_delay()
    )


def _fec_sweep(set_up: SetUp) -> Sweep:
    codes = {"fec.n": (1, 2, 3), "fec.k": (1,), "mix.delay_s": _DELAYS_S[set_up]}
    return Sweep(
        grid({"traffic.cover": (False, True), **codes}),
        [
            *_panels({"traffic.cover": False}, "without cover"),
            *_panels({"traffic.cover": True}, "with cover"),
        ],
        {"lab.message_rate": 1.0},
    )


def _judge_fec(results: Results) -> list[Claim]:
    def coded(n: int, cover: bool) -> Point:
        return {"fec.n": n, "traffic.cover": cover}

    claims = []
    for n in (2, 3):
        claim = _beats_at_any_delay(
            f"At any delay, sending {n} packets with FEC gives more entropy than sending one.",
            results,
            coded(n, False),
            coded(1, False),
        )
        covered = gain(results, coded(n, True), coded(1, True)).average
        remark = f"With cover, the average gain in pool entropy is {covered:+.3f}."
        claims.append(claim._replace(test=f"with no cover traffic, {claim.test}", remark=remark))
    return claims


FEC_ENTROPY = in_both_set_ups(
    "fec-entropy",
    "Entropy against delay, with and without FEC",
    "Without cover, parity chunks are extra traffic. With cover, as in orbitmix, they only take "
    "its place.",
    _fec_sweep,
    _judge_fec,
)

_ADAPTIVE = {
    "centrality": "Shorter delays at central satellites, as in the paper's formula, beat uniform.",
    "centrality-long": "Longer delays at central satellites, as in its prose, beat uniform.",
    "latitude": "Shorter delays towards the poles beat uniform.",
}


def _judge_delays(results: Results) -> list[Claim]:
    def beats_uniform(delays: str) -> Claim:
        rules = {"mix.delays": delays}, {"mix.delays": "uniform"}
        return _by_each_entropy(
            _ADAPTIVE[delays],
            "the gain must be above 0 on average over the end-to-end delays that both curves reach",
            lambda measure: [gain(results, *rules, measure).on_average()],
        )

    return list(map(beats_uniform, _ADAPTIVE))


DELAYS = in_both_set_ups(
    "delays",
    "Entropy against delay, for uniform, centrality and latitude delays",
    "The paper's formula divides a mix's delay by 1 + its betweenness (centrality), but its prose "
    "lengthens the delay at central mixes (centrality-long). Its third rule multiplies the delay "
    "by 1 − |latitude| / 90°.",
    lambda set_up: _curves(set_up, "mix.delays", ("uniform", *_ADAPTIVE)),
    _judge_delays,
)

_STRATEGIES = {PAPER: ("shortest", "walk"), OURS: ("shortest", "waypoint", "random")}

PATHS = in_both_set_ups(
    "paths",
    "Entropy against delay, for shortest and random paths",
    "In the paper's set-up a random path is a walk, and has more mixes than a shortest path. In "
    "ours it joins random mixes by shortest routes, and every path has as many mixes.",
    lambda set_up: _curves(set_up, "paths.strategy", _STRATEGIES[set_up]),
    lambda results: [
        _beats_at_any_delay(
            "At any delay, random paths give more entropy than shortest paths.",
            results,
            {"paths.strategy": _STRATEGIES[results.set_up][-1]},
            {"paths.strategy": "shortest"},
        )
    ],
)


def _judge_buffer(results: Results) -> list[Claim]:
    steps = {
        measure: [
            gain(results, {"mix.min_buffer": size}, {"mix.min_buffer": size - 1}, measure)
            for size in (2, 3, 4)
        ]
        for measure in _ENTROPIES
    }

    def improves(measure: str) -> list[Check]:
        return [
            check
            for size, step in enumerate(steps[measure], 1)
            for check in step.at_every_delay(f"From {size} to {size + 1}, bits gained")
        ]

    def diminishes(measure: str) -> list[Check]:
        first, _, last = (step.average for step in steps[measure])
        excess = last.minus(first.times(0.5))
        return [
            above(0, "From 1 to 2, bits gained on average", first, GAIN),
            below(0, "The gain from 3 to 4, less half of that", excess, GAIN),
        ]

    return [
        _by_each_entropy(
            "At any delay, a larger minimum buffer gives more entropy.",
            f"at each step from 1 to 4, {_AT_ANY_DELAY}",
            improves,
        ),
        _by_each_entropy(
            "The gain from a buffer of 3 to 4 is much smaller than from 1 to 2.",
            "the first step must gain, and the last must gain less than half as much",
            diminishes,
        ),
    ]


BUFFER = in_both_set_ups(
    "buffer",
    "Entropy against delay, for minimum buffers of 1 to 4",
    "A packet that is due waits, for a limited time, until its pool holds as many as the buffer. "
    "Then the mix makes up the number with cover of its own.",
    lambda set_up: _curves(set_up, "mix.min_buffer", (1, 2, 3, 4)),
    _judge_buffer,
)

MIXING = in_both_set_ups(
    "mixing",
    "Entropy against delay, for exponential and stop-and-go mixing",
    "An exponential mix delays each packet at random. A stop-and-go mix sends all that it holds "
    "once it has a full batch, or one packet has waited for the mix's delay.",
    lambda set_up: _curves(set_up, "mix.strategy", ("exponential", "stop-and-go")),
    lambda results: [
        _beats_at_any_delay(
            "At any delay, exponential mixing gives more entropy than stop-and-go.",
            results,
            {"mix.strategy": "exponential"},
            {"mix.strategy": "stop-and-go"},
        )
    ],
)
