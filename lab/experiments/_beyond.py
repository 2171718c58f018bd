"""Three questions that the paper raises and does not measure."""

from ..sweeps import Panel, Point, Sweep, grid
from ._experiment import Claim, Estimate, Results, Verdict, of_sweep
from ._links import LINK_MODELS, PAPER_MODEL

_SHARES = (0.01, 0.02, 0.05, 0.2, 1.0)
_PUBLIC = {"lab.providers": 50, "traffic.cover": False}


def _judge_load(results: Results) -> list[Claim]:
    def sender_bits(where: Point) -> Estimate:
        return results.estimate("sender_entropy_bits", {"mix.share": 1.0} | where)

    cover = sender_bits({"lab.providers": 50, "traffic.cover": True})
    none, public = (sender_bits(_PUBLIC | {"lab.public_rate": rate}) for rate in (0, 20))
    return [
        Claim(
            "Public traffic can stand in for cover and give a high degree of anonymity.",
            f"Sender entropy is {none:.2f} bits with no cover, {cover:.2f} with dedicated cover, "
            f"and {public:.2f} with 20 public packets a second at each provider instead, provided "
            "that they are wrapped and delayed like the rest.",
            Verdict.IMPRECISE,
            "The paper gives no rate, no figure and no way to make the two look alike.",
        )
    ]


LOAD = of_sweep(
    "load",
    "Entropy against providers, the share of satellites that mix, and public traffic",
    "Anonymity comes from other packets in the same pool, so fewer mixes do what more users would. "
    "Sender entropy cannot pass the logarithm of the number of providers.",
    Sweep(
        grid({"mix.share": _SHARES, "lab.providers": (2, 10, 50, 200), "traffic.cover": (True,)})
        + [
            _PUBLIC | point for point in grid({"mix.share": _SHARES, "lab.public_rate": (0, 5, 20)})
        ],
        [
            Panel(x, (entropy,), where={"traffic.cover": cover}, title=title)
            for x, cover, title in (
                ("lab.providers", True, "With dedicated cover"),
                ("lab.public_rate", False, "50 providers, public traffic as the only cover"),
            )
            for entropy in ("pool_entropy_bits", "sender_entropy_bits")
        ],
        {"lab.seconds": 40, "lab.public_rate": 0},
    ),
    _judge_load,
)

_STRATEGIES = ("shortest", "waypoint", "random")
_LINKED = ("linked_by_direction", "linked_by_timing", "linked_by_chance")


def _judge_adversary(results: Results) -> list[Claim]:
    def linked(share: float, measure: str = "linked_by_direction") -> Estimate:
        where = {"paths.strategy": "waypoint", "mix.share": share, "mix.delay_s": 0.2}
        return results.estimate(measure, where)

    return [
        Claim(
            "A global passive observer cannot tell who talks to whom.",
            f"With every satellite mixing for 0.2 s, it names the sender of {linked(1.0):.1%} of "
            f"packets; with 2% of them mixing, of {linked(0.02):.1%}. Chance is "
            f"{linked(1.0, 'linked_by_chance').mean:.1%}.",
            Verdict.IMPRECISE,
            "It depends on the rate of traffic and the delay, and the paper gives neither.",
        )
    ]


ADVERSARY = of_sweep(
    "adversary",
    "How often a global observer names a packet's sender",
    "The observer sees the time of every packet on every link, and knows the orbits and the "
    "routing rule. It judges one packet at a time.",
    Sweep(
        grid({"paths.strategy": _STRATEGIES, "mix.share": _SHARES[1:], "mix.delay_s": (0.2,)})
        + grid({"paths.strategy": _STRATEGIES, "mix.share": (0.05,), "mix.delay_s": (0.05, 0.5)}),
        [
            Panel("mix.share", _LINKED, where={"mix.delay_s": 0.2}, title="0.2 s at each mix"),
            Panel("mix.delay_s", _LINKED, where={"mix.share": 0.05}, title="5% of satellites mix"),
            Panel("mix.share", ("links",), where={"mix.delay_s": 0.2}, title="The price in links"),
        ],
        {"lab.seconds": 40, "lab.observer": True},
    ),
    _judge_adversary,
)


def _judge_prediction(results: Results) -> list[Claim]:
    def at(mode: str, measure: str, model: str = PAPER_MODEL) -> Estimate:
        where = {"routing.mode": mode, "links.model": model, "routing.epoch_s": 60}
        return results.estimate(measure, where)

    snapshot, predictive = at("snapshot", "packet_loss"), at("predictive", "packet_loss")
    return [
        Claim(
            "As future work: predicting links could cut route failures, and FEC's overhead.",
            f"With epochs of 60 s, loss falls from {snapshot:.1%} to {predictive:.1%} (on a grid, "
            f"from {at('snapshot', 'packet_loss', 'grid'):.1%} to "
            f"{at('predictive', 'packet_loss', 'grid'):.1%}), and chunks sent for each delivered "
            f"from {at('snapshot', 'chunk_overhead'):.2f} to "
            f"{at('predictive', 'chunk_overhead'):.2f}.",
            Verdict.of(predictive.mean < snapshot.mean / 2, snapshot.mean, predictive.mean),
            f"Loss is at least halved, with {PAPER_MODEL} links.",
        )
    ]


PREDICTION = of_sweep(
    "prediction",
    "Predictive against snapshot routing",
    "A snapshot routes over the links that are up when an epoch starts; prediction, over those "
    "that will stay up for as long as its routes are used.",
    Sweep(
        grid(
            {
                "links.model": LINK_MODELS,
                "routing.mode": ("snapshot", "predictive"),
                "routing.epoch_s": (10, 20, 30, 60),
            }
        ),
        [Panel("routing.epoch_s", (y,)) for y in ("packet_loss", "chunk_overhead", "links")],
        {"traffic.cover": False, "fec.n": 1, "fec.k": 1},
    ),
    _judge_prediction,
)
