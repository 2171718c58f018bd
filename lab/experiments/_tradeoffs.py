"""The paper's five figures of entropy against delay."""

from collections.abc import Callable, Sequence
from typing import Any

from ..sweeps import Panel, Point, Sweep, grid
from ._experiment import Claim, Results, in_both_set_ups
from ._gain import gain
from ._set_ups import OURS, PAPER, SetUp
from ._verdicts import Verdict, above, on_any_reading, on_every_count

# A path has eight times as many mixes in the paper's set-up. Both reach delays of some seconds.
_DELAYS_S = {PAPER: (0.02, 0.05, 0.1, 0.2, 0.5), OURS: (0.05, 0.2, 0.5, 1.0, 2.0)}
_ENTROPIES = {"pool_entropy_bits": "Pool entropy", "sender_entropy_bits": "Sender entropy"}
_READINGS = "The paper's entropy can be read as either of the two."
_AT_ANY_DELAY = f"Higher at every delay that both curves reach. {_READINGS}"
_ON_AVERAGE = f"Higher on average over the delays that both curves reach. {_READINGS}"


def _panels(where: Point | None = None, title: str = "") -> list[Panel]:
    return [Panel("delay_s", (y,), "mix.delay_s", where or {}, title) for y in _ENTROPIES]


def _curves(set_up: SetUp, key: str, values: Sequence[Any]) -> Sweep:
    return Sweep(grid({key: values, "mix.delay_s": _DELAYS_S[set_up]}), _panels())


def _by_each_entropy(paper: str, test: str, judge: Callable[[str], tuple[str, Verdict]]) -> Claim:
    found = {label: judge(measure) for measure, label in _ENTROPIES.items()}
    ours = " ".join(f"{label}: {text} ({verdict})." for label, (text, verdict) in found.items())
    return Claim(paper, ours, on_any_reading(*(verdict for _, verdict in found.values())), test)


def _beats_at_any_delay(paper: str, results: Results, better: Point, worse: Point) -> Claim:
    def judge(measure: str) -> tuple[str, Verdict]:
        gained = gain(results, better, worse, measure)
        return str(gained), gained.at_any_delay

    return _by_each_entropy(paper, _AT_ANY_DELAY, judge)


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
        covered = gain(results, coded(n, True), coded(1, True))
        ours = f"{claim.ours} Pool entropy with cover, which chunks only replace: {covered}."
        claims.append(claim._replace(ours=ours, test=f"Without cover traffic. {claim.test}"))
    return claims


FEC_ENTROPY = in_both_set_ups(
    "fec-entropy",
    "Entropy against delay, with and without FEC",
    "Without cover, parity chunks are extra traffic. With cover, as in the daemons, they only take "
    "its place.",
    _fec_sweep,
    _judge_fec,
)

_ADAPTIVE = {
    "centrality": "Delays of d / (1 + centrality) beat uniform delays.",
    "centrality-long": "Longer delays at central nodes beat uniform delays.",
    "latitude": "Delays of d · (1 − |latitude| / 90) beat uniform delays.",
}


def _judge_delays(results: Results) -> list[Claim]:
    def beats_uniform(delays: str) -> Claim:
        def judge(measure: str) -> tuple[str, Verdict]:
            gained = gain(results, {"mix.delays": delays}, {"mix.delays": "uniform"}, measure)
            return f"{gained.average:+.3f} bits on average", gained.on_average

        return _by_each_entropy(_ADAPTIVE[delays], _ON_AVERAGE, judge)

    return list(map(beats_uniform, _ADAPTIVE))


DELAYS = in_both_set_ups(
    "delays",
    "Entropy against delay, for uniform, centrality and latitude delays",
    "The paper's formula shortens delays at central nodes (centrality) and its prose lengthens "
    "them (centrality-long). Both are shown.",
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

    def improves(measure: str) -> tuple[str, Verdict]:
        text = "; ".join(f"to {size}, {step}" for size, step in enumerate(steps[measure], 2))
        return text, on_every_count(*(step.at_any_delay for step in steps[measure]))

    def diminishes(measure: str) -> tuple[str, Verdict]:
        first, _, last = (step.average for step in steps[measure])
        verdict = on_every_count(above(first, 0), above(first.times(0.5).minus(last), 0))
        return f"{last:+.3f} bits against {first:+.3f}", verdict

    return [
        _by_each_entropy(
            "At any delay, a larger minimum buffer gives more entropy.",
            f"At each step from 1 to 4. {_AT_ANY_DELAY}",
            improves,
        ),
        _by_each_entropy(
            "The gain from a buffer of 3 to 4 is much smaller than from 1 to 2.",
            f"The first step gains, and the last less than half as much. {_READINGS}",
            diminishes,
        ),
    ]


BUFFER = in_both_set_ups(
    "buffer",
    "Entropy against delay, for minimum buffers of 1 to 4",
    "A due packet waits, for mix.max_hold_s at most, until its pool is large enough. Then the mix "
    "makes up the number with cover of its own.",
    lambda set_up: _curves(set_up, "mix.min_buffer", (1, 2, 3, 4)),
    _judge_buffer,
)

MIXING = in_both_set_ups(
    "mixing",
    "Entropy against delay, for exponential and stop-and-go mixing",
    "A stop-and-go mix empties once it holds mix.batch packets, or one has waited mix.delay_s.",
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
