"""`fault`: cuts and restores links, satellites and regions in a running testbed."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import click
import msgspec

from orbitmix.cli.options import SECONDS, folder_argument
from orbitmix.cli.terminal import note, printable
from orbitmix.discovery import verify_document
from orbitmix.errors import InputError, PeerError, quoted
from orbitmix.links import POLL_S
from orbitmix.protocol import (
    DOCUMENTS,
    FAULTS,
    ID_BYTES,
    STATUS,
    Fault,
    FaultChange,
    FaultOrder,
    Nothing,
    Outage,
    Seconds,
)
from orbitmix.settings import Roster, convert, read_toml
from orbitmix.storage import shown
from orbitmix.transport import BlockingCaller, CallError

from ..testbed import Testbed
from ._operator import as_operator


class Event(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A change as a user writes it, on the command line or in a scenario."""

    action: Literal["cut", "restore"] = "cut"
    at_s: Seconds = 0.0
    for_s: Seconds | None = None
    link: tuple[str | int, str | int] | None = None
    satellite: str | int | None = None
    region: tuple[float, float, float] | None = None
    drop: Annotated[float, msgspec.Meta(gt=0, le=1)] | None = None
    hidden: bool = False

    def resolve(self, roster: Roster) -> FaultChange:
        places = sum(place is not None for place in (self.link, self.satellite, self.region))
        if places > 1 or (places == 0 and self.action == "cut"):
            raise InputError("a fault is in one link, one satellite or one region")
        if self.drop and self.satellite is None:
            raise InputError("only a satellite can drop packets")
        if self.region and not (abs(self.region[0]) <= 90 and abs(self.region[1]) <= 360):
            raise InputError("a region is LAT,LON,RADIUS_KM, with the first two in degrees")
        names = roster.node_names()
        fault = Fault(
            self.link and (_node(self.link[0], names), _node(self.link[1], names)),
            None if self.satellite is None else _node(self.satellite, roster.satellites),
            self.region,
            self.drop,
            self.hidden,
        )
        if fault.link and self.action == "cut":
            _check_link(*fault.link, roster)
        return FaultChange(self.action, fault if places else None, self.at_s, self.for_s)


class _Scenario(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    format: Literal[1] = 1
    event: list[Event]


def read_scenario(path: Path) -> list[Event]:
    return convert(read_toml(path), _Scenario, shown(path)).event


def _check_link(a: int, b: int, roster: Roster) -> None:
    """Any other link may come up one day. The emulator knows whether it exists now."""
    names = roster.node_names()
    if a == b:
        raise InputError(f"a link joins two nodes, and both of these are {names[a]}")
    if min(a, b) >= len(roster.satellites):
        raise InputError(
            f"{names[a]} and {names[b]} have no link: providers link only to satellites"
        )


def _node(wanted: str | int, names: list[str]) -> int:
    text = str(wanted).strip().casefold()
    found = [node for node, name in enumerate(names) if name.casefold() == text]
    if len(found) > 1:
        raise InputError(f"several nodes are named {quoted(wanted)}; use a number: {found[:10]}")
    if found or (text.isdecimal() and int(text) < len(names)):
        return found[0] if found else int(text)
    raise InputError(
        f"there is no {quoted(wanted)}; use a name like {names[0]!r}, or 0 to {len(names) - 1}"
    )


@click.group()
@folder_argument
@click.pass_context
def fault(context: click.Context, folder: Path) -> None:
    """Cut and restore links, satellites and regions in a running testbed.

    Satellites and providers go by name or by node number. Each command ends by listing the faults.

    \b
    Examples:
      orbitmix fault net cut --satellite 17 --for 30
      orbitmix fault net cut --link 17 18
      orbitmix fault net cut --region 48.8,2.3,2000
      orbitmix fault net restore
      orbitmix fault net run storm.toml
    """
    context.obj = folder


def _place_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--region", metavar="LAT,LON,KM", help="All within KM of a point."),
        click.option("--satellite", metavar="NAME", help="A satellite."),
        click.option("--link", nargs=2, metavar="A B", help="The link between two nodes."),
    ):
        command = option(command)
    return command


@fault.command()
@_place_options
@click.option("--for", "for_s", type=SECONDS, help="Restore it after this long.")
@click.option("--drop", type=float, metavar="SHARE", help="The satellite drops what it should mix.")
@click.option("--hidden", is_flag=True, help="Never tell the directory.")
@click.pass_obj
def cut(folder: Path, /, **options: Any) -> None:
    """Take something down.

    A region takes down every provider in it, and satellites as they pass over it. The directory
    learns of a fault after routing.fault_lag_s, and routes round it.

    \b
    Examples:
      orbitmix fault net cut --satellite 17 --for 30
      orbitmix fault net cut --satellite 17 --drop 1
    """
    _order(folder, [_event("cut", options)])


@fault.command()
@_place_options
@click.pass_obj
def restore(folder: Path, /, **options: Any) -> None:
    """Bring something back; with no option, everything.

    \b
    Example:
      orbitmix fault net restore --satellite 17
    """
    _order(folder, [_event("restore", options)])


@fault.command()
@click.argument("scenario", type=Path)
@click.pass_obj
def run(folder: Path, scenario: Path) -> None:
    """Start the events of a scenario file; its times count from now.

    \b
    Example:
      orbitmix fault net run storm.toml
    """
    _order(folder, read_scenario(scenario))


@fault.command("list")
@click.pass_obj
def list_faults(folder: Path) -> None:
    """List the faults in force and to come.

    \b
    Example:
      orbitmix fault net list
    """
    _order(folder, [])


def _event(action: str, options: dict[str, Any]) -> Event:
    given = {name: value for name, value in options.items() if value is not None}
    if "region" in given:
        given["region"] = [part.strip() for part in given["region"].split(",")]
        if len(given["region"]) != 3:
            raise InputError("--region takes LAT,LON,RADIUS_KM, as in 48.8,2.3,2000")
    return convert(given | {"action": action}, Event, "")


def _order(folder: Path, events: list[Event]) -> None:
    testbed = Testbed(folder)
    order = FaultOrder(os.urandom(ID_BYTES), [event.resolve(testbed.roster) for event in events])
    emulator = testbed.roster.having("emulator")[0].peer
    with as_operator(testbed) as operator:
        outages = operator.call(emulator, FAULTS, order)
        now_s = operator.call(emulator, STATUS, Nothing()).now_s or time.time()
        faults = [change.fault for change in order.changes if change.fault]
        if droppers := [fault.satellite for fault in faults if fault.drop]:
            _warn_unless_mixing(testbed.roster, operator, droppers, now_s)
    cut_now = [change.fault for change in order.changes if change.action == "cut"]
    if any(outage.no_such_link and outage.fault in cut_now for outage in outages):
        note("warning: a link that does not exist is cut only if it comes up later")
    lines = [describe_outage(outage, testbed.roster, now_s) for outage in outages]
    for line in lines or ["no faults"]:
        click.echo(printable(line))
    if events:
        time.sleep(1.25 * POLL_S)  # By then every daemon has the new schedule.


def _warn_unless_mixing(
    roster: Roster, operator: BlockingCaller, satellites: list[int | None], now_s: float
) -> None:
    """Only a few satellites mix at a time, and the others have nothing to drop."""
    for first, *_ in roster.authorities:
        with contextlib.suppress(CallError, PeerError, IndexError):
            signed = operator.call(first.peer, DOCUMENTS, []).documents[-1]
            nodes = verify_document(signed, roster).document.nodes
            mixes = [node for node in nodes if node < len(roster.satellites)]
            if not set(satellites) <= set(mixes):
                some = ", ".join(roster.satellites[mix] for mix in mixes[:5])
                note(
                    f"warning: a satellite drops nothing until its turn to mix; now mixing: {some}"
                )
            return


def describe_outage(outage: Outage, roster: Roster, now_s: float) -> str:
    """`now_s` is by the emulator's clock."""
    names, what = roster.node_names(), outage.fault
    if what.link:
        state = "would be cut" if outage.no_such_link else "is cut"
        text = f"link {names[what.link[0]]} – {names[what.link[1]]} {state}"
    elif what.satellite is not None:
        state = f"drops {what.drop:.0%} of what it should mix" if what.drop else "is down"
        text = f"satellite {names[what.satellite]} {state}"
    else:
        text = "region {:g},{:g},{:g} is down".format(*what.region or ())
    if outage.from_s > now_s:
        text += f" in {outage.from_s - now_s:.0f} s"
    if outage.until_s:
        text += f" for {outage.until_s - max(now_s, outage.from_s):.0f} s"
    if what.hidden:
        text += ", unknown to the directory"
    return text + (", but there is no such link now" if outage.no_such_link else "")
