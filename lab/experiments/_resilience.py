"""The paper's figures of what survives lossy links and corrupt mixes."""

import math

from ..sweeps import Panel, Point, Sweep, grid, select
from ._experiment import Claim, Estimate, Results, Verdict, of_sweep
from ._links import LINK_MODELS, PAPER_MODEL

_CODES = (1, 1), (2, 1), (3, 1), (6, 1), (3, 2), (6, 4)
_PAPER_LOSS = 0.015
_NEARLY = 0.05


def _judge_loss(results: Results) -> list[Claim]:
    def lost(n: int) -> Estimate:
        where = {"fec.n": n, "fec.k": 1, "links.loss": _PAPER_LOSS}
        return results.estimate("message_loss", where)

    return [
        Claim(
            "Without FEC, 1.5% link loss loses nearly 40% of messages.",
            f"{lost(1):.1%}.",
            Verdict.of(abs(lost(1).mean - 0.4) < _NEARLY, lost(1).mean),
            "Within five points of 40%.",
        ),
        Claim(
            "A (2, 1) code virtually eliminates message loss.",
            f"At 1.5% link loss it leaves {lost(2):.1%}; (3, 1) leaves {lost(3):.1%} and (6, 1) "
            f"{lost(6):.1%}.",
            Verdict.of(lost(2).mean < 0.01, lost(2).mean),
            "Under 1% at 1.5% link loss.",
        ),
    ]


FEC_LOSS = of_sweep(
    "fec-loss",
    "Message loss against link loss, for several (n, k) codes",
    "Each message is one stripe, sent once, without the daemons' resends.",
    Sweep(
        grid(
            {
                "fec": [{"n": n, "k": k} for n, k in _CODES],
                "links.loss": (0.0, 0.005, 0.01, _PAPER_LOSS, 0.03, 0.05),
            }
        ),
        [
            Panel("links.loss", ("message_loss", "message_loss_binomial")),
            Panel("links.loss", ("chunk_overhead",)),
        ],
        # Cover changes no chunk's fate.
        {"traffic.cover": False, "lab.message_rate": 0.2},
    ),
    _judge_loss,
)


def _judge_compromise(results: Results) -> list[Claim]:
    def attack(name: str, model: str = PAPER_MODEL) -> Point:
        return {"lab.attack": name, "links.model": model}

    def fifth(model: str) -> Estimate:
        where = attack("targeted", model) | {"lab.corrupt": 0.2}
        return results.estimate("pool_entropy_lost", where)

    at_random = select(results.rows, attack("random"))
    gap = max(abs(row["pool_entropy_lost"] - row["lab.corrupt"]) for row in at_random)
    targeted = fifth(PAPER_MODEL)
    return [
        Claim(
            "Entropy falls almost linearly with the share of nodes corrupted at random.",
            f"The loss differs from that share by at most {Estimate(gap, math.nan):.1%}.",
            Verdict.of(gap < _NEARLY, gap),
            "Within five points of equation (4) throughout.",
        ),
        Claim(
            "Corrupting the 20% of nodes with the highest entropy takes nearly 30% of it.",
            f"{targeted:.1%}; on a grid, {fifth('grid'):.1%}.",
            Verdict.of(abs(targeted.mean - 0.3) < _NEARLY, targeted.mean),
            f"Within five points of 30%, with {PAPER_MODEL} links.",
        ),
    ]


COMPROMISE = of_sweep(
    "compromise",
    "Entropy lost against the share of corrupt satellites",
    "A corrupt mix adds no entropy. The targeted attack takes first the satellites whose pools had "
    "the highest mean entropy in that very run.",
    Sweep(
        grid(
            {
                "links.model": LINK_MODELS,
                "lab.attack": ("random", "targeted"),
                "lab.corrupt": (0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0),
            }
        ),
        [
            Panel("lab.corrupt", measures, where={"links.model": model}, title=f"{model} links")
            for model in LINK_MODELS
            for measures in (
                ("pool_entropy_lost",),
                ("sender_entropy_lost",),
                ("path_anonymity", "path_anonymity_model"),
            )
        ],
    ),
    _judge_compromise,
)
