"""`orbitmix lab`: runs experiments and writes their results."""

from pathlib import Path

import click

from orbitmix.cli.options import set_option
from orbitmix.settings import parse_assignments

_FULL_RUNS, _QUICK_RUNS = 5, 3
_QUICK_RUN_S = 60.0


@click.command()
@click.argument("name", metavar="NAME|all|FILE")
@click.argument("source", metavar="[CONSTELLATION]", required=False)
@click.option("--quick", is_flag=True, help=f"{_QUICK_RUNS} runs of {_QUICK_RUN_S:g} s at most.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    show_default=True,
    help="The folder for results. Runs found there are not done again.",
)
@click.option(
    "--runs", type=click.IntRange(min=1), help=f"Runs for each point.  [default: {_FULL_RUNS}]"
)
@set_option
@click.option(
    "--workers", type=click.IntRange(1, 1024), help="Local processes.  [default: one for each core]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at ADDRESS.")
def lab(
    name: str,
    source: str | None,
    quick: bool,
    out: Path,
    runs: int | None,
    assignments: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Simulate the paper's experiments, or a sweep of your own.

    Writes NAME.csv, NAME.png and report.html. The paper's experiments are churn, centrality,
    fec-loss, fec-entropy, delays, paths, buffer, mixing and compromise; load, adversary, linking,
    prediction and repair go beyond it. FILE describes a sweep in TOML. CONSTELLATION is a preset
    (oneweb by default) or a file of element sets.

    \b
    Examples:
      orbitmix lab all --quick
      orbitmix lab load,adversary oneweb.tle --runs 20 --out oneweb
      orbitmix lab paths iridium --set lab.providers=200 --set traffic.rate=10
      orbitmix lab my-sweep.toml --scheduler tcp://127.0.0.1:8786
    """
    if workers and scheduler:
        raise click.UsageError("give --workers or --scheduler, not both")
    overrides = parse_assignments(assignments)
    if source is not None:
        overrides.setdefault("constellation", {})["source"] = source
    # Numba and Matplotlib would slow down --help.
    from ._session import conduct
    from .sweeps import Request

    runs = runs or (_QUICK_RUNS if quick else _FULL_RUNS)
    longest_s = _QUICK_RUN_S if quick else float("inf")
    conduct(name, Request(overrides, runs, longest_s), out, workers, scheduler)
