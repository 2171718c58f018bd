"""Whether whole conversations give away who talks to whom, with `traffic.strict` and without."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtri

from orbitmix.settings import Settings

from ..model import BLOCKS, CHOOSERS, Scenario, converse, guess_makers, load_sky
from ..sweeps import INTERVAL, Job, Point, Row, Runner, Sweep, Tally, grid, select
from ._curves import log_axis, panels
from ._experiment import Claim, Experiment, Findings
from ._roc import BEST, COLLUDERS, LINK_OBSERVERS, areas
from ._verdicts import Estimate, Verdict, above

_SWEEP = Sweep(
    grid({"lab.providers": (10, 50), "traffic.strict": (False, True), "traffic.cover": (True,)}),
    (),
    {
        "lab.seconds": 1200,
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
    "maker_ordinary": "Ordinary paths",
}


def _conduct(runner: Runner) -> Findings:
    # The user's own sites leave only one number of providers.
    distinct = {
        (_providers(s), s.settings.traffic.strict): s for s in runner.request.scenarios(_SWEEP)
    }
    scenarios, runs = list(distinct.values()), max(runner.request.runs, _LEAST_HELD_OUT)
    strict = [scenario for scenario in scenarios if scenario.settings.traffic.strict]
    jobs: list[Job] = [(converse, s, n) for s in scenarios for n in range(_TRAINING_RUNS + runs)]
    jobs += [(guess_makers, s, n) for s in strict for n in range(runs)]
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
    claims = [_judge_links(rows, strict=False), _judge_links(rows, strict=True)]
    claims += [_judge_colluders(rows), _judge_makers(rows)]
    return Findings(rows, lambda figure: _draw(figure, rows), claims)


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


def _longest(rows: list[Row], where: Point) -> list[Row]:
    """For each number of providers, the row of the longest conversation that was reached."""
    return [curve[-1] for curve in _by_providers(select(rows, where))]


def _spelled(rows: list[Row], unit: str, style: str = ".2f") -> str:
    return (
        " and ".join(
            f"{_success(row):{style}} after {row['length']:,} {unit} among "
            f"{row['lab.providers']} providers"
            for row in rows
        )
        or "not measured"
    )


def _at_chance(rows: list[Row]) -> Verdict:
    """Intervals are widened for the number of rows, lest one of many stray by luck."""
    if not rows:
        return Verdict.NO_DATA
    widening = ndtri(1 - _FALSE_ALARMS / len(rows)) / ndtri(0.975)
    leaks = [
        above(Estimate(row["success"], widening * row["success" + INTERVAL]), row["chance"])
        for row in rows
    ]
    if Verdict.REPRODUCED in leaks:
        return Verdict.NOT_REPRODUCED
    if Verdict.NO_DATA in leaks:
        return Verdict.NO_DATA
    # Runs too few to show a leak do not show that there is none.
    sharp = all(row["success" + INTERVAL] < _WIDEST_TO_CLEAR for row in rows)
    return Verdict.REPRODUCED if sharp else Verdict.TOO_CLOSE


_AT_CHANCE = (
    "None is above chance at any length, by an interval that is widened so that luck would put "
    f"one there {_FALSE_ALARMS:.0%} of the time. Every 95% interval is under "
    f"±{_WIDEST_TO_CLEAR:g}."
)


def _judge_links(rows: list[Row], *, strict: bool) -> Claim:
    own = select(rows, {"traffic.strict": strict})
    mode = "With the daemons' schedule" if strict else "With the paper's cover"
    return Claim(
        f"{mode}, an observer of every link cannot tell which pairs talk.",
        "The best observer's area under the ROC curve is "
        f"{_spelled(_longest(own, {'attack': BEST}), 'messages')}. Chance is 0.5.",
        _at_chance([row for row in own if row["attack"] in LINK_OBSERVERS]),
        f"Counting, disclosure and a classifier are tried. {_AT_CHANCE}",
    )


def _judge_colluders(rows: list[Row]) -> Claim:
    recipient, parking = (_longest(rows, {"attack": attack}) for attack in COLLUDERS)
    return Claim(
        "Beyond the paper: pairs stay hidden from providers that work with the observer.",
        f"With the recipient's provider the area is {_spelled(recipient, 'messages')}. With a "
        f"tenth of providers, which park a long message, it is {_spelled(parking, 'chunks')}.",
        _at_chance([row for row in rows if row["attack"] in COLLUDERS]),
        f"Both are tried with traffic.strict. {_AT_CHANCE}",
    )


def _judge_makers(rows: list[Row]) -> Claim:
    back, ordinary = (_longest(rows, {"attack": _MAKER + chooser}) for chooser in CHOOSERS)
    return Claim(
        "Beyond the paper: a reply block tells nothing about its maker.",
        f"The far end names the maker's provider {_spelled(back, 'blocks', '.1%')}. If blocks "
        f"took ordinary paths, it would be {_spelled(ordinary, 'blocks', '.1%')}.",
        _at_chance(select(rows, {"attack": _MAKER + "back"})),
        f"The far end guesses from the first mixes of its blocks. {_AT_CHANCE}",
    )


def _draw(figure: Figure, rows: list[Row]) -> None:
    lines = _by_providers(rows)
    all_axes = iter(panels(figure, 3 * len(lines)))
    for own in lines:
        providers = own[0]["lab.providers"]
        links, colluders, makers = islice(all_axes, 3)
        for strict in False, True:
            mode = f", strict = {str(strict).lower()}"
            _curves(links, select(own, {"traffic.strict": strict}), LINK_OBSERVERS, mode, strict)
        _curves(colluders, own, COLLUDERS, first_colour=3)
        _curves(makers, own, tuple(_MAKER + chooser for chooser in CHOOSERS), first_colour=5)
        for axes, title, xlabel in (
            (links, "an observer of every link", "Messages"),
            (colluders, "some help the observer (strict = true)", "Messages, or chunks parked"),
            (makers, "the far end guesses a block's maker", "Reply blocks"),
        ):
            axes.set(title=f"{providers} providers: {title}", xlabel=xlabel)
            axes.set(ylabel="Area under the ROC curve", ylim=(0.3, 1.02))
        makers.set(ylabel="Makers named", ylim=(0, 1.02))
        makers.yaxis.set_major_formatter(PercentFormatter(1))


def _curves(
    axes: Axes,
    rows: list[Row],
    attacks: tuple[str, ...],
    mode: str = "",
    solid: bool = True,
    first_colour: int = 0,
) -> None:
    for number, attack in enumerate(attacks):
        if curve := select(rows, {"attack": attack}):
            axes.errorbar(
                [row["length"] for row in curve],
                [row["success"] for row in curve],
                [row["success" + INTERVAL] for row in curve],
                color=f"C{first_colour + number}",
                marker="os^"[number],
                linestyle="-" if solid else "--",
                elinewidth=0.6,
                label=_LABELS[attack] + mode,
            )
            axes.axhline(curve[0]["chance"], color="0.4", linewidth=0.8, linestyle=":")
            axes.legend(framealpha=0.6, fontsize="x-small", handlelength=4, ncols=1 + bool(mode))
            log_axis(axes)


LINKING = Experiment(
    "linking",
    "Telling who talks to whom from whole conversations (dotted: chance)",
    "Providers send at the daemons' rate, by the daemons' schedule, and some pairs of them talk. "
    "Each attacker scores talking and silent pairs in runs that it has not learnt from.",
    _SWEEP,
    _conduct,
)
