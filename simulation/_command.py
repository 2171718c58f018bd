"""`orbitmix simulate`."""

import sys
from pathlib import Path
from typing import Any

import click

from orbitmix.cli.options import FOLDER, SECONDS
from orbitmix.cli.terminal import report
from orbitmix.deploy.create._command import network_options
from orbitmix.deploy.create.settings import chosen_settings
from orbitmix.errors import InputError

from ._nodes import LINKS
from ._workload import Pairs

_STEPS = 1000


@click.command()
@click.argument("out", type=FOLDER)
@network_options
@click.option("--seconds", type=SECONDS, default=60, show_default=True, help="How long to run.")
@click.option("--workload", type=Path, metavar="FILE", help="time_s,sender,recipient,bytes.")
@click.option(
    "--pairs", "count", type=int, help=f"Random pairs who talk.  [default: {Pairs.count}]"
)
@click.option("--rate", type=float, help=f"A pair's messages a second.  [default: {Pairs.rate}]")
@click.option("--bytes", type=int, help=f"A message's size.  [default: {Pairs.bytes}]")
@click.option("--faults", type=Path, metavar="FILE", help="A scenario, as for `fault run`.")
@click.option(
    "--links",
    default=",".join(LINKS),
    show_default=True,
    metavar="KINDS",
    help="Keep only these links' datagrams.",
)
@click.option("--parquet", is_flag=True, help="Write Parquet, and not CSV.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="The first run's seed."
)
@click.option("--runs", type=click.IntRange(1, 1_000_000), default=1, help="Run so many seeds.")
@click.option(
    "--workers", type=click.IntRange(1, 1024), help="Local processes.  [default: one for each core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at ADDRESS.")
def simulate(
    out: Path,
    constellation: str | None,
    path: Path | None,
    design: str | None,
    assignments: tuple[str, ...],
    workload: Path | None,
    links: str,
    parquet: bool,
    seed: int,
    runs: int,
    **options: Any,
) -> None:
    """Run the real daemons on a virtual clock, and write labelled traces.

    Writes datagrams.csv, mixings.csv, messages.csv and nodes.csv in the new folder OUT, or with
    --runs in OUT/seed-K. One seed always gives the same files. CONSTELLATION is as for `init`.

    \b
    Examples:
      orbitmix simulate out iridium --seconds 120 --workload talk.csv
      orbitmix simulate out iridium --users a,b,c,d --providers 4 --pairs 2 --links ground
      orbitmix simulate out --faults storm.toml --runs 8
    """
    from . import _runs

    drawn = {key: options.pop(key) for key in ("count", "rate", "bytes")}
    drawn = {key: value for key, value in drawn.items() if value is not None}
    if workload and drawn:
        raise InputError("give --workload, or else --pairs, --rate and --bytes")
    if options["workers"] and options["scheduler"]:
        raise InputError("give --workers or --scheduler, not both")
    settings = chosen_settings(constellation, assignments, path, design)
    bar = click.progressbar(length=_STEPS, label="simulating", file=sys.stderr)
    try:
        summaries = _runs.simulate(
            out,
            settings,
            workload=workload or Pairs(**drawn),
            seeds=range(seed, seed + runs),
            links=[link.strip() for link in links.split(",") if link.strip()],
            format="parquet" if parquet else "csv",
            progress=lambda share: bar.update(round(_STEPS * share) - bar.pos),
            **options,
        )
    finally:
        if bar.pos:
            bar.render_finish()
    for summary in summaries:
        report(f"seed {summary.seed}\n{summary}\n" if runs > 1 else str(summary))
