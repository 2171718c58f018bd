"""Conducts experiments one after another, showing progress and saving each as it ends."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from orbitmix.cli.constellation_options import report_links, report_problems
from orbitmix.cli.terminal import note, printable
from orbitmix.orbits import Topology, format_time
from orbitmix.plugins import shown

from ._output import csv_text, png_bytes, write_whole
from ._report import Section, report_html
from .experiments import Experiment, find_experiments
from .model import load_sky
from .sweeps import Journal, Request, Row, Runner, flatten, open_workers

_PROGRESS_LINES = 4


def conduct(
    name: str, request: Request, out: Path, workers: int | None, scheduler: str | None
) -> None:
    experiments = find_experiments(name)
    set_up = _check(experiments, request)
    sections = []
    with open_workers(workers, scheduler) as pool, closing(Journal.in_folder(out)) as journal:
        for experiment in experiments:
            with _progress(experiment.name) as progress:
                findings = experiment.conduct(Runner(request, pool, journal, progress))
            csv, png = csv_text(findings.rows), png_bytes(experiment.title, findings)
            write_whole(out / f"{experiment.name}.csv", csv.encode())
            write_whole(out / f"{experiment.name}.png", png)
            sections.append(Section(experiment, findings.claims, csv, png, _method(findings.rows)))
            write_whole(out / "report.html", report_html(set_up, sections).encode())
            for claim in findings.claims:
                click.echo(f"{experiment.name}: {claim.verdict}: {claim.paper}")
                click.echo(f"  In {claim.set_up}: {claim.ours}")
    click.echo(printable(str(out / "report.html")))


def _check(experiments: list[Experiment], request: Request) -> dict[str, str]:
    """Refuses bad settings before any time is spent. Describes the set-up for the report."""
    scenarios = [each for experiment in experiments for each in request.scenarios(experiment.sweep)]
    rules = {(load_sky(s.settings), s.settings.links.ground): s for s in scenarios}
    described = {}
    for (sky, ground), scenario in rules.items():
        if (chosen := (scenario.settings.constellation, scenario.settings.time)) not in described:
            report_problems(sky.constellation)
            described[chosen] = (
                f"{Path(scenario.settings.constellation.source).name}: {len(sky.constellation):,} "
                f"satellites from {format_time(sky.constellation.start_s)}"
            )
        report_links(topology := Topology(sky.constellation, sky.sites, sky.links, ground))
        _check_coverage(topology, scenario.lab.spread_s)
    changed = flatten(request.overrides)
    changed.pop("constellation.source", None)
    if varied := changed.keys() & {key for each in experiments for key in each.sweep.varied}:
        note(f"warning: experiments that vary {', '.join(sorted(varied))} ignore --set for that")
    base = request.scenario(experiments[0].sweep.base if len(experiments) == 1 else {}, {})
    settings = base.settings
    providers = len(load_sky(settings).sites) or base.lab.providers
    return {
        "Constellation": "; ".join(described.values()),
        "Unless varied": (
            f"{providers} providers at {settings.traffic.rate:g} "
            f"packets a second; {load_sky(settings).links} links; {settings.routing.mode} routing; "
            f"{shown(settings.paths.strategy)} paths with {settings.paths.mixes} mixes; "
            f"mix.share {settings.mix.share}; {settings.mix.delay_s:g} s at each mix"
        ),
        "Changed settings": ", ".join(f"{k}={value}" for k, value in changed.items()) or "none",
    }


def _check_coverage(topology: Topology, spread_s: float) -> None:
    """Part of a shell, as Hypatia's tests have, soon flies out of every site's sight."""
    start_s, satellites = topology.constellation.start_s, len(topology.constellation)
    later = (topology.at(start_s + share * spread_s) for share in (0.5, 1))
    if topology.sites and not all((each.pairs >= satellites).any() for each in later):
        note(
            f"warning: runs begin up to {spread_s:g} s after the starting time, and at some of "
            "those times no site has a satellite in sight: lower lab.spread_s"
        )


def _method(rows: list[Row]) -> str:
    if "runs" not in rows[0]:
        return ""
    lengths = " or ".join(f"{seconds:g}" for seconds in sorted({row["run_s"] for row in rows}))
    return f"Runs at each point: {rows[0]['runs']:,}, of {lengths} s."


@contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and a few lines in a log."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description:12}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns, TimeRemainingColumn(), console=console, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(printable(name), total=None)

        def show(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if (
                not console.is_terminal
                and done
                and done * _PROGRESS_LINES % total < _PROGRESS_LINES
            ):
                note(f"{name}: {done:,} of {total:,}")

        yield show
