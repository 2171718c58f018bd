"""Whether whole conversations give away who talks to whom, in each design."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtri

from orbitmix.settings import Settings, design_of
from orbitmix.words import counted

from ..model import BLOCKS, CHOOSERS, Scenario, converse, guess_makers, load_sky
from ..sweeps import INTERVAL, Job, Row, Runner, Sweep, Tally, grid, select
from . import _designs
from ._curves import Drawing, column, log_axis
from ._experiment import Claim, Experiment, Findings
from ._roc import COLLUDERS, LINK_OBSERVERS, areas
from ._verdicts import NUMBER, PERCENT, Check, Estimate, Reading, Rule, worst_of

_SWEEP = Sweep(
    grid({"lab.providers": (10, 50), "traffic.strict": (False, True), "traffic.cover": (True,)}),
    (),
    {
        "lab.seconds": 1200,  # 1,000 strict messages among 50 providers would need 4,800.
        "traffic.rate": Settings().traffic.rate,
        "mix.share": Settings().mix.share,
    },
)
_TRAINING_RUNS, _LEAST_HELD_OUT = 3, 2
_FALSE_ALARMS = 0.01
_WIDEST_TO_CLEAR = 0.1
_MAKER = "maker_"
_LABELS = {
    "counting": "Counting",
    "disclosure": "Disclosure",
    "classifier": "Classifier",
    "recipient": "The recipient's provider",
    "parking": "A tenth of providers, parking",
    "maker_back": "Reply blocks",
    "maker_ordinary": "If they took ordinary paths",
}
_MAKERS = tuple(_MAKER + chooser for chooser in CHOOSERS)
_LENGTH_IN = {"parking": "chunk"} | dict.fromkeys(_MAKERS, "block")
_MODES = {False: "the paper's cover", True: "strict traffic"}


def _conduct(runner: Runner) -> Findings:
    # The user's own sites leave only one number of providers.
    distinct = {
        (_providers(s), s.settings.traffic.strict): s for s in runner.request.scenarios(_SWEEP)
    }
    scenarios, runs = list(distinct.values()), max(runner.request.runs, _LEAST_HELD_OUT)
    strict = [scenario for scenario in scenarios if scenario.settings.traffic.strict]
    jobs: list[Job] = [(converse, s, n) for s in scenarios for n in range(_TRAINING_RUNS + runs)]
    jobs += [(guess_makers, s, n) for s in strict for n in range(runs)]
    fewest = min(map(_providers, scenarios))
    designs = list(_designs.scenarios_like(scenarios[0], runner.request, fewest))
    jobs += [(_designs.on_real_cores, s, n) for s in designs for n in range(_designs.RUNS)]
    results, rows = _counted(runner, jobs), []
    for scenario in scenarios:
        training, held_out = (list(islice(results, count)) for count in (_TRAINING_RUNS, runs))
        rows += [
            _row(scenario, runs, each.attack, each.messages, each.auc, each.chosen)
            | {"talking_trials": each.talking, "silent_trials": each.silent}
            for each in areas(training, held_out)
        ]
    for scenario in strict:
        rows += _maker_rows(scenario, list(islice(results, runs)))
    failures = []
    for scenario in designs:
        own = list(islice(results, _designs.RUNS))
        failures += [run["failure"] for run in own if "failure" in run]
        rows += [_row(scenario, len(own), _designs.ATTACK, *e) for e in _designs.estimates(own)]
    claims = [_judge_links(rows, strict=False), _judge_links(rows, strict=True)]
    claims += [_judge_colluders(rows), _judge_makers(rows), _designs.judge_designs(rows, failures)]
    seconds = scenarios[0].lab.seconds
    method = f"{_TRAINING_RUNS} to learn from and {runs:,} to score, of up to {seconds:g} s"
    if designs:
        lengths = " and ".join(dict.fromkeys(f"{each.lab.seconds:g}" for each in designs))
        method += f"; {_designs.RUNS} of each design on the daemons' cores, of {lengths} s"
    return Findings(rows, _drawings(rows), claims, method)


def _providers(scenario: Scenario) -> int:
    return len(load_sky(scenario.settings).sites) or scenario.lab.providers


def _by_providers(rows: list[Row]) -> list[list[Row]]:
    counts = dict.fromkeys(row["lab.providers"] for row in rows)
    return [select(rows, {"lab.providers": count}) for count in counts]


def _counted(runner: Runner, jobs: list[Job]) -> Iterator[dict[str, Any]]:
    runner.progress(0, len(jobs))
    for done, result in enumerate(runner.results(jobs), 1):
        runner.progress(done, len(jobs))
        yield result


def _row(
    scenario: Scenario, runs: int, attack: str, length: int, success: Estimate, chosen: str = ""
) -> Row:
    return {
        "lab.providers": _providers(scenario),
        "traffic.strict": scenario.settings.traffic.strict,
        "attack": attack,
        "chosen": chosen,
        "length": length,
        "held_out_runs": runs,
        "talking_trials": None,
        "silent_trials": None,
        "success": success.mean,
        "success" + INTERVAL: success.half_width,
        "chance": 0.5,
        "design": design_of(scenario.settings),
    }


def _maker_rows(scenario: Scenario, runs: list[dict[str, float]]) -> Iterator[Row]:
    for chooser in CHOOSERS:
        for blocks in BLOCKS:
            tally = Tally()
            for run in runs:
                tally.add(run[f"{chooser}_{blocks}"])
            named = Estimate(tally.mean, tally.half_width)
            row = _row(scenario, len(runs), _MAKER + chooser, blocks, named)
            yield row | {"chance": runs[0]["chance"]}


def _success(row: Row) -> Estimate:
    return Estimate(row["success"], row["success" + INTERVAL])


def _place(row: Row) -> str:
    length = counted(row["length"], _LENGTH_IN.get(row["attack"], "message"))
    return f"after {length} among {row['lab.providers']} providers"


def _at_chance(rows: list[Row], attacks: tuple[str, ...]) -> list[Reading]:
    """Intervals are widened for the number of scores, lest one of many stray by luck."""
    rows = [row for row in rows if row["attack"] in attacks]
    widening = float(ndtri(1 - _FALSE_ALARMS / max(len(rows), 1)) / ndtri(0.975))

    def check(row: Row) -> Check:
        return Check(
            f"{_LABELS[row['attack']]}, {_place(row)}",
            Estimate(row["success"], widening * row["success" + INTERVAL]),
            PERCENT if row["attack"] in _MAKERS else NUMBER,
            Rule.AT_CHANCE,
            (row["chance"], widening * _WIDEST_TO_CLEAR),
        )

    # Curve by curve, since the chance of guessing a maker depends on the number of providers.
    curves = [select(own, {"attack": each}) for own in _by_providers(rows) for each in attacks]
    return [Reading([c for curve in curves for c in worst_of([*map(check, curve)], "highest")])]


_AT_CHANCE = (
    "must not be surely above chance at any length, and must be measured closely enough to tell. "
    f"Intervals are widened, so that luck alone would fail the test {_FALSE_ALARMS:.0%} of the "
    f"time. Before that, each must be narrower than ± {_WIDEST_TO_CLEAR:g}."
)


def _judge_links(rows: list[Row], *, strict: bool) -> Claim:
    return Claim(
        f"With {_MODES[strict]}, an observer of every link cannot tell which pairs talk.",
        f"each attack's area under the ROC curve {_AT_CHANCE}",
        _at_chance(select(rows, {"traffic.strict": strict}), LINK_OBSERVERS),
    )


def _judge_colluders(rows: list[Row]) -> Claim:
    return Claim(
        "Beyond the paper: pairs stay hidden from providers that work with the observer.",
        f"with {_MODES[True]}, each attack's area under the ROC curve {_AT_CHANCE}",
        _at_chance(rows, COLLUDERS),
    )


def _judge_makers(rows: list[Row]) -> Claim:
    back, ordinary = _MAKERS
    longest = [curve[-1] for curve in _by_providers(select(rows, {"attack": ordinary}))]
    named = " and ".join(f"{_success(row):.1%} {_place(row)}" for row in longest)
    return Claim(
        "Beyond the paper: a reply block tells nothing about its maker.",
        f"the share of makers that the far end names from its blocks' first mixes {_AT_CHANCE}",
        _at_chance(rows, (back,)),
        named and f"If blocks took ordinary paths, it would name {named}.",
    )


def _drawings(rows: list[Row]) -> list[Drawing]:
    drawings: list[Drawing] = []
    for own in _by_providers(rows):
        paper, strict = (select(own, {"traffic.strict": each}) for each in _MODES)
        among = f"{own[0]['lab.providers']} providers"
        drawings += [
            partial(_draw, f"{among}: {title}", xlabel, shown, attacks)
            for title, xlabel, shown, attacks in (
                (f"links, with {_MODES[False]}", "Messages", paper, LINK_OBSERVERS),
                (f"links, with {_MODES[True]}", "Messages", strict, LINK_OBSERVERS),
                ("some help the observer", "Messages, or chunks parked", strict, COLLUDERS),
                ("who made a reply block?", "Reply blocks", strict, _MAKERS),
            )
        ]
    return [*drawings, partial(_designs.draw_designs, rows)]


def _draw(title: str, xlabel: str, rows: list[Row], attacks: tuple[str, ...], axes: Axes) -> None:
    axes.set(title=title, xlabel=xlabel, ylabel="Area under the ROC curve", ylim=(0, 1.03))
    if attacks == _MAKERS:
        axes.set_ylabel("Makers named")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if not (rows := [row for row in rows if row["attack"] in attacks]):
        return
    for marker, attack in zip("os^", attacks, strict=False):
        if curve := select(rows, {"attack": attack}):
            axes.errorbar(
                column(curve, "length"),
                column(curve, "success"),
                column(curve, "success" + INTERVAL),
                color=f"C{list(_LABELS).index(attack)}",
                marker=marker,
                elinewidth=0.6,
                label=_LABELS[attack],
            )
    axes.axhline(rows[0]["chance"], color="0.2", linewidth=1, linestyle=":", label="Chance")
    log_axis(axes)


LINKING = Experiment(
    "linking",
    "Telling who talks to whom from whole conversations",
    "Some pairs of providers talk, and attackers score talking and silent pairs. The area under "
    "the ROC curve is the chance that a talking pair gets the higher score, so 0.5 is a guess. "
    "Counting and the classifier use the numbers of packets on ground links, and disclosure traces "
    "packets back through the mixes. With the paper's cover, a message redirects a cover packet. "
    "With strict traffic, it waits for one that is going its way, or is parked in chunks at "
    "other providers. A reply block is a ready-made path back to its maker. The last panel "
    "runs the daemons' own cores on lossy links, in the paper's design and in chains and rounds.",
    _SWEEP,
    _conduct,
)
