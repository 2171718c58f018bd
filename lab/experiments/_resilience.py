"""The paper's figures of what survives lossy links and corrupt mixes."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

from ..sweeps import INTERVAL, Panel, Row, Sweep, grid, select
from ._experiment import Claim, Results, in_both_set_ups
from ._set_ups import OURS, PAPER, SetUp
from ._verdicts import PERCENT, Check, Estimate, Reading, below, near, worst_of

_CODES = [{"n": n, "k": k} for n, k in ((1, 1), (2, 1), (3, 1), (6, 1), (3, 2), (6, 4))]
_PAPER_LOSS = 0.015
_NEARLY = 0.05
_WALK, _SHORTEST = {"paths.strategy": "walk"}, {"paths.strategy": "shortest"}
_OTHER_LENGTHS = 16, 32, 40, 48


def _loss_sweep(set_up: SetUp) -> Sweep:
    points = grid({"fec": _CODES, "links.loss": (0.0, 0.005, 0.01, _PAPER_LOSS, 0.03, 0.05)})
    lost = "message_loss", "message_loss_binomial"
    base = {"traffic.cover": False, "lab.message_rate": 0.2}  # Cover changes no chunk's fate.
    if set_up is OURS:
        panels = [Panel("links.loss", lost), Panel("links.loss", ("chunk_overhead",))]
        return Sweep(points, panels, base)
    usual = _WALK | {"paths.length": PAPER.chosen["paths.length"]}
    others = [usual | _SHORTEST, *(_WALK | {"paths.length": n} for n in _OTHER_LENGTHS)]
    judged = grid({"fec": _CODES[:2], "links.loss": (_PAPER_LOSS,)})
    by_length = _WALK | {"links.loss": _PAPER_LOSS, "fec.n": 1}
    return Sweep(
        [point | usual for point in points] + [each | paths for paths in others for each in judged],
        [
            Panel("links.loss", lost, where=usual),
            Panel("links", lost, "paths.length", by_length, f"{_PAPER_LOSS:.1%} link loss"),
        ],
        base,
    )


def _judge_loss(results: Results) -> list[Claim]:
    def lost(row: Row) -> Estimate:
        return Estimate(row["message_loss"], row["message_loss" + INTERVAL])

    def rows(n: int) -> list[Row]:
        coded = select(results.rows, {"fec.n": n, "fec.k": 1, "links.loss": _PAPER_LOSS})
        return sorted(coded, key=lambda row: row["links"])

    def links(row: Row) -> str:
        return f"{Estimate(row['links'], math.nan):.0f} links"

    def readings(n: int, check: Callable[..., Check]) -> list[Reading]:
        return [
            Reading(
                [check("Messages lost", lost(row), PERCENT)],
                f"On {row.get('paths.strategy', 'our')} paths of {links(row)}",
            )
            for row in rows(n)
        ]

    each_path = "The paper names no kind or length of path, so each that is tried is a reading."
    return [
        Claim(
            "Without FEC, 1.5% link loss loses nearly 40% of messages.",
            f"the loss must be within five points of 40%. {each_path}",
            readings(1, partial(near, 0.4, _NEARLY)),
        ),
        Claim(
            "A (2, 1) code virtually eliminates message loss.",
            f"under 1% of messages must be lost at 1.5% link loss. {each_path}",
            readings(2, partial(below, 0.01)),
            " ".join(
                f"A ({n}, 1) code loses {lost(row):.1%} over {links(row)}."
                for n in (3, 6)
                for row in rows(n)
            ),
        ),
    ]


FEC_LOSS = in_both_set_ups(
    "fec-loss",
    "Message loss against link loss and path length, for several (n, k) codes",
    "Each message is coded into chunks that are sent once. Nothing is resent.",
    _loss_sweep,
    _judge_loss,
)

_KINDS_OF_PATH = {PAPER: ("walk", "shortest"), OURS: ("random", "waypoint")}


def _compromise_sweep(set_up: SetUp) -> Sweep:
    shares = 0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0
    attacks = {"lab.attack": ("random", "targeted"), "lab.corrupt": shares}
    return Sweep(
        grid({"paths.strategy": _KINDS_OF_PATH[set_up], **attacks}),
        [
            Panel("lab.corrupt", ("pool_entropy_lost",)),
            Panel("lab.corrupt", ("sender_entropy_lost",)),
            Panel("lab.corrupt", ("path_anonymity", "path_anonymity_model")),
        ],
    )


def _judge_compromise(results: Results) -> list[Claim]:
    def lost(entropy: str, paths: str, attack: str, share: float) -> Estimate:
        where = {"paths.strategy": paths, "lab.attack": attack, "lab.corrupt": share}
        return results.estimate(f"{entropy}_entropy_lost", where)

    def linear(entropy: str, paths: str) -> list[Check]:
        checks = []
        for share in dict.fromkeys(row["lab.corrupt"] for row in results.rows):
            mean, half_width = lost(entropy, paths, "random", share)
            gap = Estimate(abs(mean - share), half_width)
            checks.append(below(_NEARLY, f"Gap with {share:.0%} corrupt", gap, PERCENT))
        return worst_of(checks, "widest")

    def fifth(entropy: str, paths: str) -> list[Check]:
        return [near(0.3, _NEARLY, "Entropy lost", lost(entropy, paths, "targeted", 0.2), PERCENT)]

    def readings(checks: Callable[[str, str], list[Check]]) -> list[Reading]:
        return [
            Reading(checks(entropy, paths), f"{entropy.capitalize()} entropy on {paths} paths")
            for entropy, paths in product(("pool", "sender"), _KINDS_OF_PATH[results.set_up])
        ]

    each = "Each entropy on each kind of path is a reading."
    return [
        Claim(
            "Entropy falls almost linearly with the share of nodes corrupted at random.",
            "the gap between the share of entropy lost and the share of satellites corrupted must "
            f"stay under five points. {each}",
            readings(linear),
        ),
        Claim(
            "Corrupting the 20% of nodes with the highest entropy takes nearly 30% of it.",
            f"the loss must be within five points of 30%. {each}",
            readings(fifth),
        ),
    ]


COMPROMISE = in_both_set_ups(
    "compromise",
    "Entropy lost against the share of corrupt satellites",
    "A corrupt mix adds no entropy. The targeted attack takes first the satellites whose pools had "
    "the highest mean entropy in that very run.",
    _compromise_sweep,
    _judge_compromise,
)
