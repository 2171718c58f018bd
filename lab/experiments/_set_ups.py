"""The two set-ups in which the paper's claims are judged: its own, and the lab's default."""

from dataclasses import dataclass, field

from ..sweeps import Point, Sweep, grid

PAPER_MODEL = "range:1450"
"""The paper gives no rule. On its constellation, this one gives about its counts of routes."""


@dataclass(frozen=True, eq=False)
class SetUp:
    name: str
    """As the `set_up` column has it."""
    title: str
    about: str
    fixed: Point = field(default_factory=dict)
    """Settings that make it what it is, which only an experiment may vary."""
    chosen: Point = field(default_factory=dict)
    """Settings that fill its gaps, which the user's own override."""

    def applied_to(self, sweep: Sweep) -> Sweep:
        points = [self.fixed | point for point in sweep.points]
        return Sweep(points, sweep.panels, self.chosen | sweep.base)


PAPER = SetUp(
    "paper",
    "the paper's set-up",
    "From the paper: every satellite on a path mixes, routes come from a snapshot of the links, "
    "and paths are random walks of a fixed length, or the shortest. Satellites link to all others "
    f"within 1,450 km ({PAPER_MODEL}), which fits its counts of routes. It gives no rate, delay or "
    "length of path, so those are ours. So is the choice to keep the links still for a run.",
    {
        "links.model": PAPER_MODEL,
        "routing.mode": "snapshot",
        "paths.strategy": "walk",
        "paths.mixes": "all",
        "mix.share": 1.0,
    },
    # About its longest shortest route, and our reading of its "static topology snapshots".
    {"paths.length": 24, "lab.frozen": True, "routing.epoch_s": 600},
)
OURS = SetUp(
    "ours",
    "our set-up",
    "The lab's defaults, with any changes that an experiment lists. By default a satellite links "
    "to four neighbours (grid), routes use links that are predicted to last, and a path has three "
    "mixes. It goes by one random satellite (waypoint), joins mixes drawn from anywhere (random), "
    "or is the shortest.",
)
SET_UPS = PAPER, OURS

LINK_MODELS = {PAPER: PAPER_MODEL, OURS: "grid"}
"""For experiments on the links alone."""
BOTH_LINK_MODELS = Sweep(grid({"links.model": list(LINK_MODELS.values())}), ())
