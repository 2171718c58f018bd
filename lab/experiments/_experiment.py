"""What an experiment is, and what it finds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from ..model import load_sky
from ..sweeps import INTERVAL, Figures, Point, Row, Runner, Sweep, select, setting_of
from ._curves import Drawing, drawings_of
from ._set_ups import OURS, SET_UPS, SetUp
from ._verdicts import Estimate, Reading, Verdict, verdict_on

_MOST_WITHOUT_PATH = 0.5


class Claim(NamedTuple):
    paper: str
    test: str
    """What the checks ask, in words that follow "To pass,"."""
    readings: list[Reading]
    remark: str = ""
    """Figures that help to understand the checks, and decide nothing."""
    set_up: str = OURS.title

    @property
    def verdict(self) -> Verdict:
        return verdict_on(self.readings)

    def lines(self) -> Iterator[str]:
        for reading in self.readings:
            if reading.name:
                yield f"{reading.name}: {reading.outcome}."
            yield from (f"{'  ' if reading.name else ''}{check}" for check in reading.checks)
        if self.remark:
            yield self.remark


class Findings(NamedTuple):
    rows: list[Row]
    drawings: list[Drawing]
    claims: list[Claim]
    method: str
    """How much was measured."""


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    about: str
    sweep: Sweep
    """In our set-up."""
    conduct: Callable[[Runner], Findings]


class Results(NamedTuple):
    rows: list[Row]
    each_run: Callable[[Point], Iterator[list[Figures]]]
    set_up: SetUp = OURS

    @staticmethod
    def of(runner: Runner, sweep: Sweep, set_up: SetUp = OURS) -> "Results":
        return Results(runner.rows(sweep), partial(runner.each_run, sweep), set_up)

    def estimate(self, measure: str, where: Point) -> Estimate:
        row = select(self.rows, where)[0]
        return Estimate(row[measure], row[measure + INTERVAL])

    @property
    def unconnected(self) -> bool:
        """Whether figures would tell of links that do not reach, and not of the claim."""
        return not any(row["no_path"] <= _MOST_WITHOUT_PATH for row in self.rows)


Judge = Callable[[Results], list[Claim]]


def of_sweep(name: str, title: str, about: str, sweep: Sweep, judge: Judge) -> Experiment:
    """An experiment in our set-up alone."""

    def conduct(runner: Runner) -> Findings:
        results = Results.of(runner, sweep)
        rows = results.rows
        return Findings(rows, drawings_of(sweep, rows), _judged(judge, results), _method(rows))

    return Experiment(name, title, about, sweep, conduct)


def in_both_set_ups(
    name: str, title: str, about: str, sweep_in: Callable[[SetUp], Sweep], judge: Judge
) -> Experiment:
    """`judge` gives the same claims in both, and each comes first with the paper's verdict."""
    sweeps = {set_up: set_up.applied_to(sweep_in(set_up)) for set_up in SET_UPS}
    whole = Sweep(
        [point for sweep in sweeps.values() for point in sweep.points],
        [
            replace(
                panel,
                where={"set_up": set_up.name} | panel.where,
                title=": ".join(filter(None, (set_up.title.capitalize(), panel.title))),
            )
            for set_up, sweep in sweeps.items()
            for panel in sweep.panels
        ],
    )

    def conduct(runner: Runner) -> Findings:
        rows, claims = [], []
        for set_up, sweep in sweeps.items():
            results = Results.of(runner, sweep, set_up)
            claims.append(_judged(judge, results))
            for row, scenario in zip(results.rows, runner.request.scenarios(sweep), strict=True):
                settings = {key: setting_of(scenario, key) for key in whole.varied}
                settings["links.model"] = str(load_sky(scenario.settings).links)
                rows.append({"set_up": set_up.name} | settings | row)
        paired = [each for pair in zip(*claims, strict=True) for each in pair]
        return Findings(rows, drawings_of(whole, rows), paired, _method(rows))

    return Experiment(name, title, about, sweeps[OURS], conduct)


def _method(rows: list[Row]) -> str:
    lengths = " or ".join(f"{seconds:g}" for seconds in sorted({row["run_s"] for row in rows}))
    return f"{rows[0]['runs']:,} at each point, of {lengths} s"


def _judged(judge: Judge, results: Results) -> list[Claim]:
    claims = [claim._replace(set_up=results.set_up.title) for claim in judge(results)]
    if results.unconnected:
        why = "Most packets have no path over these links."
        return [claim._replace(readings=[], remark=why) for claim in claims]
    return claims
