"""`orbitmix topology`: describes a constellation's link graph."""

import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from orbitmix.cli._export import FORMATS
from orbitmix.cli.constellation_options import constellation_options, describe_split, report_links
from orbitmix.cli.terminal import note, printable
from orbitmix.errors import InputError
from orbitmix.orbits import Constellation, Snapshot, Topology, find_shells, format_time, summarise
from orbitmix.storage import write_whole
from orbitmix.words import counted

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_READABLE = 0o644
_MOST_SHELLS_SHOWN = 8
_SLOW_ABOVE_SATELLITES = 15_000


@click.command()
@constellation_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw a map of satellites sized by betweenness (.png, .svg or .pdf).",
)
@click.option(
    "--export",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the graph for other tools (.graphml or .csv).",
)
def topology(
    constellation: Constellation,
    links: str | None,
    as_json: bool,
    plot: Path | None,
    export: Path | None,
) -> None:
    """Describe a constellation's link graph.

    CONSTELLATION is a file of element sets (TLE or OMM), a folder of Hypatia's, celestrak:GROUP,
    walker:SPEC, or a preset: oneweb, iridium, starlink-s1, kuiper-k1, telesat-t1. Any file may
    be compressed, or be - for standard input.

    \b
    Examples:
      orbitmix topology oneweb --plot oneweb.png
      orbitmix topology celestrak:starlink --altitude 530-580 --at now
      orbitmix topology active.tle --name oneweb --links range:1450 --json
      orbitmix topology walker:53:1584/72/1@550 --links grid:3
      orbitmix topology tles.txt --links file:isls.txt --export network.graphml
    """
    _check_output("draw", plot, _PLOT_SUFFIXES)
    _check_output("write", export, FORMATS)
    if len(constellation) > _SLOW_ABOVE_SATELLITES:
        note(
            f"{len(constellation):,} satellites may take minutes; --name and --altitude pick fewer"
        )
    network = Topology(constellation, links=links)
    report_links(network)
    links, snapshot = network.links, network.at(constellation.start_s)
    summary = summarise(snapshot)
    if summary.largest_component < len(constellation):
        note(f"warning: {describe_split(len(constellation), summary.largest_component, links)}")
    facts = {
        "objects": constellation.objects,
        "satellites": len(constellation),
        "skipped": [asdict(item) for item in constellation.skipped],
        "time": format_time(snapshot.time_s),
        **asdict(summary),
        "blocked_links": snapshot.blocked,
        "shells": [
            {
                "satellites": len(shell),
                "planes": len(shell.planes),
                "inclination_deg": round(shell.inclination_deg, 2),
                "altitude_km": round(shell.altitude_km),
            }
            for shell in find_shells(constellation)
        ],
    }
    click.echo(json.dumps(facts) if as_json else printable(_as_text(facts, links)))
    if export:
        write_whole(export, FORMATS[export.suffix.lower()](snapshot, constellation), _READABLE)
    if plot:
        title = f"{counted(len(constellation), 'satellite')}, {links} links, {facts['time']}"
        _draw(snapshot, title, plot)


def _check_output(verb: str, path: Path | None, suffixes: Collection[str]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"cannot {verb} {path}: its name must end in {', '.join(suffixes)}")
    if path and not path.parent.is_dir():
        raise InputError(f"cannot {verb} {path}: there is no folder {path.parent}")


def _as_text(facts: dict[str, Any], links: str) -> str:
    satellites, shells, by_hops = facts["satellites"], facts["shells"], facts["pairs_by_hops"]
    mean_hops = sum(hops * pairs for hops, pairs in by_hops.items()) / (sum(by_hops.values()) or 1)
    described = [
        f"{shell['satellites']:,} in {counted(shell['planes'], 'plane')} "
        f"at {shell['inclination_deg']}° and {shell['altitude_km']:,} km"
        for shell in shells
    ]
    if (hidden := len(described) - _MOST_SHELLS_SHOWN) > 0:
        described[_MOST_SHELLS_SHOWN:] = [f"and {hidden} smaller"]
    largest, blocked = facts["largest_component"], facts["blocked_links"]
    rows = [
        ("time", facts["time"]),
        ("records", f"{facts['objects']:,} read, {len(facts['skipped']):,} skipped"),
        ("satellites", f"{satellites:,}"),
        *(("" if i else "shells", text) for i, text in enumerate(described)),
        ("strays", f"{satellites - sum(shell['satellites'] for shell in shells):,} in no plane"),
        ("links", f"{facts['links']:,} under {links}, at most {facts['max_degree']} a satellite"),
        *([("blocked", f"{blocked:,} down, with the Earth in the way")] if blocked else []),
        ("connected", f"{largest:,} in the largest component ({largest / satellites:.1%})"),
        ("hops", f"{mean_hops:.1f} on average, at most {facts['max_hops']}"),
    ]
    return "\n".join(f"{label:<12}{text}" for label, text in rows)


def _draw(snapshot: Snapshot, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    from orbitmix.cli.worldmap import draw_satellites
    from orbitmix.routes import betweenness

    figure = Figure(figsize=(13, 6.4), layout="constrained")
    axes = figure.subplots()
    dots = draw_satellites(axes, snapshot, betweenness(snapshot.satellites, snapshot.pairs))
    figure.colorbar(dots, label="betweenness (share of shortest routes)", shrink=0.8, pad=0.015)
    axes.set_title(printable(title), parse_math=False)
    figure.savefig(path, dpi=130)
