"""`orbitmix pir`."""

import os
from pathlib import Path

import click

from orbitmix.cli.terminal import note


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@click.command()
@click.option("--quick", is_flag=True, help="Fewer table sizes and core counts, and m up to 10.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, writable=True, path_type=Path),
    default="results",
    show_default=True,
    metavar="DIR",
    help="Where to write pir.csv and pir.png.",
)
def pir(quick: bool, out: Path) -> None:
    """Time the paper's PIR scenarios beside our own scheme.

    Every lookup is really encrypted, and checked against the table. Prints the paper's table,
    and plots time against table size, cores and routes fetched at once.

    \b
    Examples:
      orbitmix pir --quick
      orbitmix pir --out figures
    """
    # Here, so that `orbitmix --help` does not load SEAL.
    from rich.console import Console

    from . import _report as report
    from ._measure import make_plan, measure

    out.mkdir(parents=True, exist_ok=True)
    plan = make_plan(_usable_cores(), quick=quick)
    results = []
    for result in measure(plan):
        results.append(result)
        setting = f"routes {result.routes:,}, cores {result.cores}, m {result.lookups}"
        note(f"{report.label(result)}: {setting}: {result.cost.total_ms:,.0f} ms")
    Console().print(report.table(results, plan))
    report.write_csv(results, out / "pir.csv")
    report.write_plots(results, plan, out / "pir.png")
    note(f"wrote {out / 'pir.csv'} and {out / 'pir.png'}")
