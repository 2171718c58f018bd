"""`orbitmix pir`."""

import os
from functools import partial
from pathlib import Path

import click
from click.core import ParameterSource

from orbitmix.cli.constellation_options import constellation_options, describe_split, report_links
from orbitmix.cli.terminal import note
from orbitmix.orbits import Constellation, Snapshot, Topology
from orbitmix.routes import largest_component


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _snapshot(constellation: Constellation, links: str | None) -> Snapshot:
    report_links(topology := Topology(constellation, links=links))
    snapshot = topology.at(constellation.start_s)
    connected = len(largest_component(snapshot.satellites, snapshot.pairs))
    if connected < snapshot.satellites:
        note(f"warning: {describe_split(snapshot.satellites, connected, topology.links)}")
    return snapshot


@click.command()
@partial(constellation_options, default="oneweb")
@click.option("--quick", is_flag=True, help="Fewer sizes and cores; up to 10 routes at once.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="results",
    show_default=True,
    metavar="DIR",
    help="Where to write pir.csv and pir.png.",
)
def pir(constellation: Constellation, links: str | None, quick: bool, out: Path) -> None:
    """Time the paper's PIR scenarios beside our own scheme.

    The table has a shortest route for each pair of satellites that are three or more hops apart.
    Every lookup is really encrypted, and must return a path between the pair asked for. Prints the
    paper's table of times, and plots time against table size, cores and routes fetched at once.

    CONSTELLATION is a preset or a file of element sets. With no constellation, it uses oneweb and
    --links is range:1450 by default, which gives about the paper's table.

    \b
    Examples:
      orbitmix pir --quick
      orbitmix pir oneweb.tle --links range:1450 --out figures
      orbitmix pir iridium --quick
    """
    # Here, so that `orbitmix --help` does not load SEAL.
    from rich.console import Console

    from ..experiments import PAPER_MODEL
    from . import _report as report
    from ._measure import make_plan, measure
    from ._table import RouteTable

    if click.get_current_context().get_parameter_source("source") is ParameterSource.DEFAULT:
        links = links or PAPER_MODEL
    table = RouteTable.of(_snapshot(constellation, links))
    note(f"{len(table.routes):,} routes of up to {table.hops[-1]} hops")
    out.mkdir(parents=True, exist_ok=True)
    plan = make_plan(len(table.routes), _usable_cores(), quick=quick)
    results = []
    for result in measure(plan, table):
        results.append(result)
        setting = f"routes {result.routes:,}, cores {result.cores}, m {result.lookups}"
        note(f"{report.label(result)}: {setting}: {result.cost.total_ms:,.0f} ms")
    Console().print(report.table(results, plan))
    report.write_csv(results, out / "pir.csv")
    report.write_plots(results, plan, out / "pir.png")
    note(f"wrote {out / 'pir.csv'} and {out / 'pir.png'}")
