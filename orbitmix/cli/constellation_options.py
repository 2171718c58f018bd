"""What the commands that take a CONSTELLATION share: its options, and telling how it loaded."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from orbitmix.cli.terminal import note
from orbitmix.errors import InputError, quoted
from orbitmix.orbits import Constellation, Topology, load, parse_time

_MOST_SKIPPED_SHOWN = 10
_BAND = re.compile(r"(\d+(?:\.\d+)?) *[-–:] *(\d+(?:\.\d+)?)")


def constellation_options(
    command: Callable[..., None], default: str | None = None
) -> Callable[..., None]:
    """Adds CONSTELLATION and its options. `command` gets `constellation`, loaded, and `links`,
    which is None unless the user chose a model. With a `default`, CONSTELLATION is optional."""
    argument: dict[str, Any] = {"metavar": "CONSTELLATION"}
    if default:  # To Click, even a default of None makes an argument optional.
        argument = {"metavar": "[CONSTELLATION]", "default": default}

    @click.argument("source", **argument)
    @click.option(
        "--links",
        metavar="MODEL",
        default="grid",
        help="grid, grid:3, range:KM, file:PATH or FILE.py:FUNCTION.  "
        "[default: a Hypatia folder's own, or grid]",
    )
    @click.option(
        "--at", metavar="TIME", help="ISO 8601 in UTC, or 'now'.  [default: the median epoch]"
    )
    @click.option("--name", metavar="TEXT", help="Only satellites whose name contains TEXT.")
    @click.option(
        "--altitude", metavar="LOW-HIGH", help="Only satellites between two altitudes, in km."
    )
    @functools.wraps(command)
    def loading(
        source: str, at: str | None, name: str | None, altitude: str | None, **options: Any
    ) -> None:
        constellation = load(
            source,
            at=None if at is None else parse_time(at),
            name=name,
            altitude_km=None if altitude is None else _parse_band(altitude),
        )
        report_problems(constellation)
        if click.get_current_context().get_parameter_source("links") is ParameterSource.DEFAULT:
            options["links"] = None
        command(constellation=constellation, **options)

    return loading


def report_problems(constellation: Constellation) -> None:
    """Skipped records and warnings, on standard error."""
    for item in constellation.skipped[:_MOST_SKIPPED_SHOWN]:
        note(f"skipped {item.name or 'a record'}: {item.reason}")
    if (more := len(constellation.skipped) - _MOST_SKIPPED_SHOWN) > 0:
        note(f"skipped {more:,} more; `orbitmix topology --json` lists them all")
    for warning in constellation.warnings:
        note(f"warning: {warning}")


def report_links(topology: Topology) -> None:
    """What is amiss with its links and sites at the start, on standard error."""
    for warning in topology.warnings:
        note(f"warning: {warning}")
    if blocked := topology.at(topology.constellation.start_s).blocked:
        note(f"warning: {describe_blocked(blocked)} at the starting time")


def describe_blocked(links: int) -> str:
    return f"the Earth blocks {links:,} of the listed links"


def describe_split(satellites: int, connected: int, links: str) -> str:
    have = "has" if satellites - connected == 1 else "have"
    return (
        f"the graph is split: under {links} links, {satellites - connected:,} of the "
        f"{satellites:,} satellites {have} no route to the largest group"
    )


def _parse_band(text: str) -> tuple[float, float]:
    match = _BAND.fullmatch(text.strip())
    if match is None or float(match[1]) > float(match[2]):
        raise InputError(f"the altitudes {quoted(text)} are not LOW-HIGH in km, as in 530-580")
    return float(match[1]), float(match[2])
