"""Runs groups of benchmarks, prints a table and merges the figures into build/bench.json.

A group is a module here with `run() -> dict[str, float]` and `TARGETS`, which maps a figure's
name to a comparison and a bound.
"""

import importlib
import json
import operator
import sys
from pathlib import Path

import click
from rich.console import Console
from rich.table import Table

GROUPS = [
    "pir",
    "download",
    "sphinx",
    "fec",
    "orbits",
    "routes",
    "mix",
    "transfer",
    "stream",
    "scale",
    "full_scale",
    "lab",
    "simulate",
    "unlinkable",
    "crowd",
    "public",
    "repair",
]
AS_ROOT = ["hosts"]
RESULTS = Path("build/bench.json")
COMPARISONS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS + AS_ROOT))
def main(groups: tuple[str, ...]) -> None:
    """Run the named GROUPS, or all that need no root."""
    figures = json.loads(RESULTS.read_text()) if groups and RESULTS.exists() else {}
    table = Table("figure", "value", "target", "")
    for group in groups or GROUPS:
        print(f"running {group} ...", file=sys.stderr)
        module = importlib.import_module(f"benchmarks.{group}")
        for name, value in module.run().items():
            figures[name] = value
            target = verdict = ""
            if name in module.TARGETS:
                comparison, bound = module.TARGETS[name]
                target = f"{comparison} {bound:,}"
                verdict = "met" if COMPARISONS[comparison](value, bound) else "MISSED"
            table.add_row(
                name, f"{value:,.0f}" if value >= 1000 else f"{value:.4g}", target, verdict
            )
        table.add_section()
        RESULTS.parent.mkdir(exist_ok=True)
        RESULTS.write_text(json.dumps(figures, indent=2) + "\n")
    Console().print(table)


if __name__ == "__main__":
    main()
