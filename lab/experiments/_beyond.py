"""Three questions that the paper raises and does not measure."""

import math

from ..sweeps import Panel, Point, Sweep, grid
from ._experiment import Claim, Results, in_both_set_ups
from ._set_ups import PAPER, SetUp
from ._verdicts import GAIN, PERCENT, Estimate, Reading, above, below

_SHARES = (0.01, 0.02, 0.05, 0.2, 1.0)
_PUBLIC = {"lab.providers": 50, "traffic.cover": False}
_PUBLIC_RATE = 5
_NEARLY_ALL = 0.9


def _load_sweep(set_up: SetUp) -> Sweep:
    shares = {"mix.share": (1.0,) if set_up is PAPER else _SHARES}
    providers = (50,) if set_up is PAPER else (2, 10, 50, 200)
    public = grid({**shares, "lab.public_rate": (0, _PUBLIC_RATE, 20)})
    shown = [("lab.public_rate", False, "public traffic as the only cover")]
    if set_up is not PAPER:
        shown.insert(0, ("lab.providers", True, "with dedicated cover"))
    return Sweep(
        grid({**shares, "lab.providers": providers, "traffic.cover": (True,)})
        + [_PUBLIC | point for point in public],
        [
            Panel(x, (entropy,), where={"traffic.cover": cover}, title=title)
            for x, cover, title in shown
            for entropy in ("pool_entropy_bits", "sender_entropy_bits")
        ],
        {"lab.seconds": 40, "lab.public_rate": 0},
    )


def _judge_load(results: Results) -> list[Claim]:
    def bits(where: Point) -> Estimate:
        return results.estimate("pool_entropy_bits", {"mix.share": 1.0} | where)

    cover = bits({"lab.providers": 50, "traffic.cover": True})
    none, public = (bits(_PUBLIC | {"lab.public_rate": rate}) for rate in (0, _PUBLIC_RATE))
    enough = public.minus(cover.times(_NEARLY_ALL)).minus(none.times(1 - _NEARLY_ALL))
    checks = [
        above(0, "Bits that public traffic adds", public.minus(none), GAIN),
        above(0, f"The same, less {_NEARLY_ALL:.0%} of what dedicated cover adds", enough, GAIN),
    ]
    return [
        Claim(
            "Public traffic can stand in for dedicated cover.",
            f"public traffic must add over {_NEARLY_ALL:.0%} of the pool entropy that dedicated "
            "cover adds. It is taken to be wrapped and delayed like the rest.",
            [Reading(checks)],
            f"Pool entropy is {none:.2f} bits with no cover, {cover:.2f} with dedicated cover, "
            f"and {public:.2f} with {_PUBLIC_RATE} public packets a second at each provider "
            "instead.",
        )
    ]


LOAD = in_both_set_ups(
    "load",
    "Entropy against providers, the share of satellites that mix, and public traffic",
    "Anonymity comes from other packets in the same pool, so fewer mixes do what more users would. "
    "Sender entropy cannot pass the logarithm of the number of providers.",
    _load_sweep,
    _judge_load,
)

_STRATEGIES = ("shortest", "waypoint", "random")
_LINKED = ("linked_by_direction", "linked_by_timing", "linked_by_chance")


def _adversary_sweep(set_up: SetUp) -> Sweep:
    if set_up is PAPER:  # The observer follows chains of every length through all those mixes.
        return Sweep(
            grid({"paths.strategy": ("shortest", "walk"), "mix.delay_s": (0.2,)}),
            [Panel("paths.strategy", _LINKED, title="0.2 s at each mix")],
            {"lab.seconds": 20, "lab.observer": True},
        )
    return Sweep(
        grid({"paths.strategy": _STRATEGIES, "mix.share": _SHARES[1:], "mix.delay_s": (0.2,)})
        + grid({"paths.strategy": _STRATEGIES, "mix.share": (0.05,), "mix.delay_s": (0.05, 0.5)}),
        [
            Panel("mix.share", _LINKED, where={"mix.delay_s": 0.2}, title="0.2 s at each mix"),
            Panel("mix.delay_s", _LINKED, where={"mix.share": 0.05}, title="5% of satellites mix"),
            Panel("mix.share", ("links",), where={"mix.delay_s": 0.2}, title="the price in links"),
        ],
        {"lab.seconds": 40, "lab.observer": True},
    )


def _judge_adversary(results: Results) -> list[Claim]:
    def linked(strategy: str, measure: str = "linked_by_direction") -> Estimate:
        where = {"paths.strategy": strategy, "mix.share": 1.0, "mix.delay_s": 0.2}
        return results.estimate(measure, where)

    kinds = ("walk", "shortest") if results.set_up is PAPER else ("waypoint",)
    chance = linked(kinds[0], "linked_by_chance").mean
    return [
        Claim(
            "A global passive observer cannot tell who sent a packet.",
            "the observer, from timing and direction, must be right less than twice as often as a "
            "guess. Every satellite is a mix, with a delay of 0.2 s.",
            [
                Reading(
                    [below(2 * chance, "Senders named", linked(kind), PERCENT)], f"On {kind} paths"
                )
                for kind in kinds
            ],
            f"A guess names {Estimate(chance, math.nan):.1%}.",
        )
    ]


ADVERSARY = in_both_set_ups(
    "adversary",
    "How often a global observer names a packet's sender",
    "The observer sees the time of every packet on every link, and knows the orbits and the "
    "routing rule. It judges one packet at a time.",
    _adversary_sweep,
    _judge_adversary,
)


def _judge_prediction(results: Results) -> list[Claim]:
    def at(mode: str, measure: str) -> Estimate:
        return results.estimate(measure, {"routing.mode": mode, "routing.epoch_s": 60})

    snapshot, predictive = at("snapshot", "packet_loss"), at("predictive", "packet_loss")
    excess = predictive.minus(snapshot.times(0.5))
    check = below(0, "Loss with prediction, less half of that with a snapshot", excess, PERCENT)
    claim = Claim(
        "As future work: predicting links could cut route failures, and FEC's overhead.",
        "prediction must at least halve the loss of packets, with links that move.",
        [Reading([check])],
        f"With epochs of 60 s, loss goes from {snapshot:.1%} to {predictive:.1%}, and chunks sent "
        f"for each delivered from {at('snapshot', 'chunk_overhead'):.2f} to "
        f"{at('predictive', 'chunk_overhead'):.2f}.",
    )
    if not at("snapshot", "stale_loss").mean > 0:
        return [claim._replace(readings=[], remark="No route from a snapshot failed.")]
    return [claim]


PREDICTION = in_both_set_ups(
    "prediction",
    "Predictive against snapshot routing",
    "A snapshot routes over the links that are up when an epoch starts; prediction, over those "
    "that will stay up for as long as its routes are used. Here links move in both set-ups.",
    lambda _: Sweep(
        grid({"routing.mode": ("snapshot", "predictive"), "routing.epoch_s": (10, 20, 30, 60)}),
        [Panel("routing.epoch_s", (y,)) for y in ("packet_loss", "chunk_overhead")],
        {"traffic.cover": False, "fec.n": 1, "fec.k": 1, "lab.frozen": False},
    ),
    _judge_prediction,
)
