"""`orbitmix rtt`: the round-trip time between two sites as the satellites move."""

import math

import click

from orbitmix.cli.constellation_options import constellation_options
from orbitmix.cli.terminal import note
from orbitmix.errors import InputError
from orbitmix.orbits import Constellation, Topology, parse_site, round_trip_s

_LONGEST_S = 366 * 86_400
_SHORTEST_STEP_S = 0.001


@click.command()
@constellation_options
@click.option("--from", "origin", metavar="LAT,LON", required=True, help="In degrees.")
@click.option("--to", "destination", metavar="LAT,LON", required=True, help="In degrees.")
@click.option("--seconds", metavar="S", default=200.0, show_default=True, help="How long to run.")
@click.option("--step", metavar="S", default=1.0, show_default=True, help="Time between samples.")
@click.option(
    "--ground",
    metavar="RULE",
    help="elevation:DEG or range:KM.  [default: the constellation's own, or elevation:25]",
)
def rtt(
    constellation: Constellation,
    links: str | None,
    origin: str,
    destination: str,
    seconds: float,
    step: float,
    ground: str | None,
) -> None:
    """Print the round-trip time between two sites, as CSV.

    It is light's time over the shortest path, with no mixing or queueing. Samples run from 0 to
    just before --seconds, and rtt_ms is empty where there is no path. CONSTELLATION is as for
    `orbitmix topology`.

    \b
    Examples:
      orbitmix rtt oneweb --from 51.5,-0.13 --to -33.87,151.21 --seconds 600 --step 5
      orbitmix rtt kuiper-k1 --from 14.6042,120.9822 --to 59.9299,30.3262 --step 0.1
    """
    if not 0 < seconds <= _LONGEST_S:
        raise InputError(f"--seconds must be above 0 and at most {_LONGEST_S:,}, not {seconds:g}")
    if not _SHORTEST_STEP_S <= step < math.inf:
        raise InputError(f"--step must be {_SHORTEST_STEP_S} seconds or more, not {step:g}")
    network = Topology(constellation, [parse_site(origin), parse_site(destination)], links, ground)
    click.echo("time_s,rtt_ms")
    ever_joined = False
    # Rounded, or 0.3 s in steps of 0.1 s could come to four samples.
    for sample in range(max(1, math.ceil(round(seconds / step, 6)))):
        time_s = sample * step
        rtt_s = round_trip_s(network.at(constellation.start_s + time_s), 0, 1)
        ever_joined |= rtt_s is not None
        click.echo(f"{time_s:.12g}," + ("" if rtt_s is None else f"{1000 * rtt_s:.6f}"))
    if not ever_joined:
        note(f"warning: never a path with --links {network.links} and --ground {network.ground}")
