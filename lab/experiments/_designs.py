"""The part of `linking` that sets the two designs side by side, on the daemons' own cores."""

import math
from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes
from msgspec import to_builtins
from msgspec.structs import replace

from orbitmix.errors import OrbitmixError
from orbitmix.settings import DESIGNS, make_settings
from orbitmix.words import counted

from ..model import LENGTHS, Scenario, Sky
from ..sweeps import INTERVAL, Request, Row, Tally, select
from ._conversing import conversing
from ._curves import column, log_axis
from ._experiment import Claim
from ._naming import LINKED, name_senders
from ._verdicts import NUMBER, Estimate, Reading, below, worst_of

ATTACK = "coalition"
RUNS = 2
"""Each costs as much as dozens of the model's."""
_LINK_LOSS = 0.015
_LEAST_SECONDS = 15.0  # To start, and to hear what became of the last round.
_LEAST_PROVIDERS = 3  # Or the recipient has only one suspect.
_GAP_S = 0.5
_LABELS = {"paper": "The paper's design", "rounds": "Chains and rounds"}
_SECONDS = {"paper": 30.0, "rounds": 110.0}  # For 1,000 rounds.
_QUICK_SECONDS = 28.0  # Past the change of mixes.


def scenarios_like(scenario: Scenario, request: Request, providers: int) -> Iterator[Scenario]:
    """Each design at the daemons' defaults, on the user's constellation and links."""
    given = {"constellation": to_builtins(scenario.settings.constellation)}
    sections = "time", "sites", "links", "routing"
    given |= {name: request.overrides[name] for name in sections if name in request.overrides}
    for design, seconds in _SECONDS.items():
        settings = make_settings(DESIGNS[design], {"links": {"loss": _LINK_LOSS}}, given)
        seconds = min(seconds, scenario.lab.seconds, _QUICK_SECONDS if request.quick else math.inf)
        if seconds >= _LEAST_SECONDS and providers >= _LEAST_PROVIDERS:
            yield Scenario(settings, replace(scenario.lab, seconds=seconds, providers=providers))


def on_real_cores(sky: Sky, scenario: Scenario, number: int) -> dict[str, Any]:
    """`areas` has a length and an area for each conversation that the run was long enough for."""
    settings, lab = scenario.settings, scenario.lab
    talks_s = 0 if settings.in_rounds else lab.seconds  # There, any packet stands for a chunk.
    try:
        with conversing(settings, lab.providers, talks_s, _GAP_S, RUNS * lab.seed + number) as run:
            run.run(lab.seconds)
            journeys = run.journeys()
    except OrbitmixError as error:  # Such as a provider that never sees a satellite.
        return {"areas": [], "failure": str(error)}
    return {"areas": list(name_senders(journeys, settings, LENGTHS).areas.items())}


def estimates(runs: list[dict[str, Any]]) -> Iterator[tuple[int, Estimate]]:
    for length in LENGTHS:
        if all(length in dict(run["areas"]) for run in runs):
            tally = Tally()
            for run in runs:
                tally.add(dict(run["areas"])[length])
            yield length, Estimate(tally.mean, tally.half_width)


def judge_designs(rows: list[Row], failures: list[str]) -> Claim:
    def area(row: Row) -> Estimate:
        return Estimate(row["success"], row["success" + INTERVAL])

    def place(row: Row) -> str:
        return f"after {counted(row['length'], 'chunk')} among {row['lab.providers']} providers"

    paper, rounds = (select(rows, {"attack": ATTACK, "design": design}) for design in _LABELS)
    checks = [below(LINKED, f"In rounds, {place(row)}", area(row), NUMBER) for row in rounds]
    linked = [row for row in paper if row["success"] >= LINKED][:1] or paper[-1:]
    remarks = [f"In the paper's design it is {area(row):.2f} {place(row)}." for row in linked]
    return Claim(
        "Beyond the paper: chains and rounds hide a pair from the recipient's provider, the "
        "observer and a tenth of the mixes.",
        f"the area under the ROC curve must stay below {LINKED:g} at every length.",
        [Reading(worst_of(checks[::-1], "highest"))],
        " ".join([*remarks, *(f"The daemons did not run: {each}." for each in failures[:1])]),
    )


def draw_designs(rows: list[Row], axes: Axes) -> None:
    rows = select(rows, {"attack": ATTACK})
    among = f"{rows[0]['lab.providers']} providers: " if rows else ""
    title = f"{among}both designs, against a coalition"
    axes.set(title=title, xlabel="Chunks", ylabel="Area under the ROC curve", ylim=(0, 1.03))
    if not rows:
        return
    for marker, (design, label) in zip("os", _LABELS.items(), strict=True):
        if curve := select(rows, {"design": design}):
            x, y, doubt = (
                column(curve, key) for key in ("length", "success", "success" + INTERVAL)
            )
            axes.errorbar(x, y, doubt, marker=marker, elinewidth=0.6, label=label)
    axes.axhline(0.5, color="0.2", linewidth=1, linestyle=":", label="Chance")
    log_axis(axes)
