"""`orbitmix rtt`: the round-trip time between two sites as the satellites move."""

import math
from pathlib import Path

import click

from orbitmix.cli.constellation_options import constellation_options, describe_blocked
from orbitmix.cli.terminal import note, text_cell
from orbitmix.errors import InputError, quoted
from orbitmix.orbits import (
    Constellation,
    Site,
    Snapshot,
    Topology,
    parse_site,
    read_sites,
    round_trip_s,
    shortest_path,
)
from orbitmix.storage import is_file, shown

_LONGEST_S = 366 * 86_400
_SHORTEST_STEP_S = 0.001


@click.command()
@constellation_options
@click.option(
    "--from",
    "origin",
    metavar="SITE",
    required=True,
    help="LAT,LON in degrees, a name, or a track's file.",
)
@click.option("--to", "destination", metavar="SITE", required=True, help="As --from.")
@click.option(
    "--sites",
    type=Path,
    metavar="FILE",
    help="Sites or tracks that --from and --to may name.  [default: a Hypatia folder's own]",
)
@click.option("--seconds", metavar="S", default=200.0, show_default=True, help="How long to run.")
@click.option("--step", metavar="S", default=1.0, show_default=True, help="Time between samples.")
@click.option(
    "--ground",
    metavar="RULE",
    help="elevation:DEG or range:KM.  [default: the constellation's own, or elevation:25]",
)
@click.option("--paths", is_flag=True, help="Add a column with the satellites on each route.")
def rtt(
    constellation: Constellation,
    links: str | None,
    origin: str,
    destination: str,
    sites: Path | None,
    seconds: float,
    step: float,
    ground: str | None,
    paths: bool,
) -> None:
    """Print the round-trip time between two sites, as CSV.

    It is light's time over the shortest path, with no mixing or queueing. Samples run from 0 to
    just before --seconds, and rtt_ms is empty where there is no path. CONSTELLATION is as for
    `orbitmix topology`.

    \b
    Examples:
      orbitmix rtt oneweb --from 51.5,-0.13 --to -33.87,151.21 --seconds 600 --step 5
      orbitmix rtt kuiper-k1 --from 14.6042,120.9822 --to 59.9299,30.3262 --step 0.1
      orbitmix rtt oneweb --from flight.csv --to 51.5,-0.13 --paths
      orbitmix rtt oneweb --sites gateways.kmz --from Oslo --to Lima
    """
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f"--seconds must be above 0 and at most {_LONGEST_S:,}, not {seconds:g}")
    if not _SHORTEST_STEP_S <= step < math.inf:
        raise InputError(f"--step must be {_SHORTEST_STEP_S} seconds or more, not {step:g}")
    if sites:
        listed = read_sites(sites, warn=_warn)
    else:
        own = constellation.sites_file
        listed = read_sites(own, warn=lambda _: None) if own else []
    ends = [_find_site(text, listed) for text in (origin, destination)]
    network = Topology(constellation, ends, links, ground)
    for warning in network.warnings:
        _warn(warning)
    click.echo("time_s,rtt_ms" + ",path" * paths)
    ever_joined, blocked = False, 0
    # Rounded, or 0.3 s in steps of 0.1 s could come to four samples.
    for sample in range(max(1, math.ceil(round(seconds / step, 6)))):
        time_s = sample * step
        snapshot = network.at(constellation.start_s + time_s)
        rtt_s = round_trip_s(snapshot, 0, 1)
        ever_joined |= rtt_s is not None
        blocked = max(blocked, snapshot.blocked)
        cells = [f"{time_s:.12g}", "" if rtt_s is None else f"{1000 * rtt_s:.6f}"]
        click.echo(",".join([*cells, _path_cell(snapshot)] if paths else cells))
    if blocked:
        _warn(f"{describe_blocked(blocked)} at the worst time")
    if not ever_joined:
        _warn(f"never a path with --links {network.links} and --ground {network.ground}")


def _warn(text: str) -> None:
    note(f"warning: {text}")


def _find_site(text: str, listed: list[Site]) -> Site:
    for spelled in (str, str.casefold):
        if named := [site for site in listed if spelled(site.name) == spelled(text.strip())]:
            return named[0]
    if is_file(path := Path(text.removeprefix("file:"))):
        return _only_site(path)
    if "/" in text and is_file(path.parent):  # Reading it says what the archive does hold.
        return _only_site(path)
    if not any(mark in text for mark in ",;"):
        known = (
            f"one of {quoted([site.name for site in listed])}" if listed else "a name in --sites"
        )
        raise InputError(f"the site {quoted(text)} is not LAT,LON, a file, or {known}")
    return parse_site(text)


def _only_site(path: Path) -> Site:
    """A flight's file has its airports too, and a hike's its waypoints."""
    sites = read_sites(path, warn=_warn)
    site, *others = [site for site in sites if site.track] or sites
    if others:
        raise InputError(
            f"{shown(path)} has several sites: give it as --sites, and name one of "
            f"{quoted([site.name for site in sites])}"
        )
    if len(sites) > 1:
        _warn(f"{shown(path)}: the track {quoted(site.name)} is used, and not the fixed sites")
    return site


def _path_cell(snapshot: Snapshot) -> str:
    if not (path := shortest_path(snapshot, 0, 1)):
        return ""
    text = text_cell(" > ".join(snapshot.names[node] for node in path[1:-1]))
    return '"' + text.replace('"', '""') + '"'
