"""Conducts experiments one after another, showing progress and saving each as it ends."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from orbitmix.cli.constellation_options import report_links, report_problems
from orbitmix.cli.terminal import note, printable
from orbitmix.orbits import Topology, format_time
from orbitmix.plugins import shown
from orbitmix.settings import Settings
from orbitmix.words import counted

from ._figures import pictures
from ._output import csv_text, write_whole
from ._parts import Part, keep
from ._report import report_html
from .experiments import Experiment, find_experiments
from .model import load_sky
from .sweeps import Journal, Request, Runner, flatten, open_workers, setting_of

_PROGRESS_LINES = 4
_SHOWN_SETTINGS = {
    "lab.providers": "{:,} providers",
    "traffic.rate": "packets a second from each provider: {:g}",
    "links.model": "{} links",
    "routing.mode": "{} routing",
    "paths.strategy": "{} paths",
    "paths.mixes": "mixes on a path: {}",
    "mix.share": "share of satellites that mix: {}",
    "mix.delay_s": "{:g} s at each mix",
}


def conduct(
    name: str, request: Request, out: Path, workers: int | None, scheduler: str | None
) -> None:
    experiments = find_experiments(name)
    _check(experiments, request)
    names = [experiment.name for experiment in experiments]
    with open_workers(workers, scheduler) as pool, closing(Journal.in_folder(out)) as journal:
        for done, experiment in enumerate(experiments, 1):
            with _progress(experiment.name) as progress:
                findings = experiment.conduct(Runner(request, pool, journal, progress))
            csv = csv_text(findings.rows)
            whole, panels = pictures(experiment.title, findings.drawings)
            write_whole(out / f"{experiment.name}.csv", csv.encode())
            write_whole(out / f"{experiment.name}.png", whole)
            part = Part(
                name=experiment.name,
                title=experiment.title,
                about=experiment.about,
                method={"Runs": findings.method} | _set_up(experiment, request),
                quick=request.quick,
                claims=findings.claims,
                csv=csv,
                panels=panels,
            )
            page = report_html(keep(out, part), finished=names[:done], unfinished=names[done:])
            write_whole(out / "report.html", page.encode())
            for claim in findings.claims:
                click.echo(f"{experiment.name}: {claim.verdict}: {claim.paper}")
                click.echo("\n    ".join([f"  In {claim.set_up}:", *claim.lines()]))
    click.echo(printable(str(out / "report.html")))


def _check(experiments: list[Experiment], request: Request) -> None:
    """Refuses bad settings before any time is spent."""
    scenarios = [each for experiment in experiments for each in request.scenarios(experiment.sweep)]
    rules = {(load_sky(s.settings), s.settings.links.ground): s for s in scenarios}
    reported = set()
    for (sky, ground), scenario in rules.items():
        if (chosen := (scenario.settings.constellation, scenario.settings.time)) not in reported:
            report_problems(sky.constellation)
            reported.add(chosen)
        report_links(topology := Topology(sky.constellation, sky.sites, sky.links, ground))
        _check_coverage(topology, scenario.lab.spread_s)
    if varied := _changed(request).keys() & {k for each in experiments for k in each.sweep.varied}:
        note(f"warning: experiments that vary {', '.join(sorted(varied))} ignore --set for that")


def _changed(request: Request) -> dict[str, Any]:
    return {k: v for k, v in flatten(request.overrides).items() if k != "constellation.source"}


def _set_up(experiment: Experiment, request: Request) -> dict[str, str]:
    """For the report. What the experiment varies is left out, since its figures show that."""

    def described(settings: Settings) -> str:
        constellation = load_sky(settings).constellation
        return (
            f"{Path(settings.constellation.source).name}: "
            f"{counted(len(constellation), 'satellite')} from {format_time(constellation.start_s)}"
        )

    scenarios, varied = request.scenarios(experiment.sweep), experiment.sweep.varied
    settings, sky = scenarios[0].settings, load_sky(scenarios[0].settings)
    values = {key: setting_of(scenarios[0], key) for key in _SHOWN_SETTINGS} | {
        "lab.providers": len(sky.sites) or scenarios[0].lab.providers,
        "links.model": sky.links,
        "paths.strategy": shown(settings.paths.strategy),
    }
    if "sites.places" in varied or "sites.file" in varied:
        varied.append("lab.providers")
    changed = [f"{key} = {value}" for key, value in _changed(request).items() if key not in varied]
    return {
        "Constellation": "; ".join(dict.fromkeys(described(each.settings) for each in scenarios)),
        "Our set-up": "; ".join(
            words.format(values[key]) for key, words in _SHOWN_SETTINGS.items() if key not in varied
        ),
        "Changed with --set": "; ".join(changed) or "nothing",
        "Version": f"orbitmix {version('orbitmix')}",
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
