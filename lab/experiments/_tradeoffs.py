"""The paper's five figures of entropy against delay."""

from ..sweeps import Panel, Point, Sweep, grid
from ._experiment import Claim, Results, Verdict, of_sweep
from ._gain import GAIN_TEST, gain
from ._links import LINK_MODELS, PAPER_MODEL

_DELAYS = {"mix.delay_s": (0.05, 0.2, 0.5, 1.0, 2.0)}
_SENDER = "sender_entropy_bits"
_PAPER_LINKS, _GRID_LINKS = ({"links.model": model} for model in LINK_MODELS)


def _panels(where: Point | None = None, title: str = "") -> list[Panel]:
    return [
        Panel("delay_s", (entropy,), "mix.delay_s", where or {}, title)
        for entropy in ("pool_entropy_bits", _SENDER)
    ]


def _beats(paper: str, results: Results, better: Point, worse: Point) -> Claim:
    pool, sender = gain(results, better, worse), gain(results, better, worse, _SENDER)
    return Claim(paper, f"Pool entropy: {pool}. Sender entropy: {sender}.", pool.verdict, GAIN_TEST)


def _judge_fec(results: Results) -> list[Claim]:
    def coded(n: int, cover: bool) -> Point:
        return {"fec.n": n, "traffic.cover": cover}

    claims = []
    for n in (2, 3):
        claim = _beats(
            f"At any delay, sending {n} packets with FEC gives more entropy than sending one.",
            results,
            coded(n, False),
            coded(1, False),
        )
        with_cover = gain(results, coded(n, True), coded(1, True))
        ours = f"{claim.ours} With cover, which chunks only replace: {with_cover}."
        claims.append(claim._replace(ours=ours, test=f"Without cover traffic. {GAIN_TEST}"))
    return claims


FEC_ENTROPY = of_sweep(
    "fec-entropy",
    "Entropy against delay, with and without FEC",
    "Without cover, parity chunks are extra traffic. With cover, as in the daemons, they only take "
    "its place.",
    Sweep(
        grid({"traffic.cover": (False, True), "fec.n": (1, 2, 3), "fec.k": (1,), **_DELAYS}),
        [
            *_panels({"traffic.cover": False}, "Without cover"),
            *_panels({"traffic.cover": True}, "With cover"),
        ],
        {"lab.message_rate": 1.0},
    ),
    _judge_fec,
)


def _judge_delays(results: Results) -> list[Claim]:
    def beats_uniform(delays: str, paper: str) -> Claim:
        ours, uniform = {"mix.delays": delays}, {"mix.delays": "uniform"}
        claim = _beats(paper, results, ours | _PAPER_LINKS, uniform | _PAPER_LINKS)
        on_grid = gain(results, ours | _GRID_LINKS, uniform | _GRID_LINKS)
        return claim._replace(
            ours=f"{claim.ours} Pool entropy on a grid: {on_grid}.",
            test=f"With {PAPER_MODEL} links. {GAIN_TEST}",
        )

    return [
        beats_uniform("centrality", "Delays of d / (1 + centrality) beat uniform delays."),
        beats_uniform("centrality-long", "Longer delays at central nodes beat uniform delays."),
        beats_uniform("latitude", "Delays of d · (1 − |latitude| / 90) beat uniform delays."),
    ]


DELAYS = of_sweep(
    "delays",
    "Entropy against delay, for uniform, centrality and latitude delays",
    "The paper's formula shortens delays at central nodes (centrality) and its prose lengthens "
    "them (centrality-long). Both are shown.",
    Sweep(
        grid(
            {
                "links.model": LINK_MODELS,
                "mix.delays": ("uniform", "centrality", "centrality-long", "latitude"),
                **_DELAYS,
            }
        ),
        [
            *_panels(_PAPER_LINKS, f"{PAPER_MODEL} links"),
            *_panels(_GRID_LINKS, "grid links"),
        ],
    ),
    _judge_delays,
)

PATHS = of_sweep(
    "paths",
    "Entropy against delay, for shortest, waypoint and random paths",
    "Every path has the same number of mixes, so strategies differ only in where those lie.",
    Sweep(grid({"paths.strategy": ("shortest", "waypoint", "random"), **_DELAYS}), _panels()),
    lambda results: [
        _beats(
            "At any delay, random paths give more entropy than shortest paths.",
            results,
            {"paths.strategy": "random"},
            {"paths.strategy": "shortest"},
        )
    ],
)


def _judge_buffer(results: Results) -> list[Claim]:
    steps = {
        size: gain(results, {"mix.min_buffer": size}, {"mix.min_buffer": size - 1})
        for size in (2, 3, 4)
    }
    senders = [
        gain(results, {"mix.min_buffer": size}, {"mix.min_buffer": size - 1}, _SENDER).average
        for size in steps
    ]
    first, last = steps[2].average.mean, steps[4].average.mean
    improves = all(step.verdict == Verdict.REPRODUCED for step in steps.values())
    return [
        Claim(
            "At any delay, a larger minimum buffer gives more entropy.",
            " ".join(f"From {size - 1} to {size}: {step}." for size, step in steps.items())
            + f" Sender entropy moves by {', '.join(f'{step:+.2f}' for step in senders)} bits.",
            Verdict.of(improves, *(step.least for step in steps.values())),
            f"{GAIN_TEST} That must hold at each step.",
        ),
        Claim(
            "The gain from 3 to 4 is much smaller than from 1 to 2.",
            f"{last:+.2f} bits against {first:+.2f}.",
            Verdict.of(last < first / 2, first, last),
            "Less than half as large, at equal delay.",
        ),
    ]


BUFFER = of_sweep(
    "buffer",
    "Entropy against delay, for minimum buffers of 1 to 4",
    "A due packet waits, for mix.max_hold_s at most, until its pool is large enough. Then the mix "
    "makes up the number with cover of its own.",
    Sweep(grid({"mix.min_buffer": (1, 2, 3, 4), **_DELAYS}), _panels()),
    _judge_buffer,
)

MIXING = of_sweep(
    "mixing",
    "Entropy against delay, for exponential and stop-and-go mixing",
    "A stop-and-go mix empties once it holds mix.batch packets, or one has waited mix.delay_s.",
    Sweep(grid({"mix.strategy": ("exponential", "stop-and-go"), **_DELAYS}), _panels()),
    lambda results: [
        _beats(
            "At any delay, exponential mixing gives more entropy than stop-and-go.",
            results,
            {"mix.strategy": "exponential"},
            {"mix.strategy": "stop-and-go"},
        )
    ],
)
