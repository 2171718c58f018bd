"""`demo`: a throwaway testbed, one message, and the way it went."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import click

from orbitmix.cli.options import json_option, set_option
from orbitmix.cli.terminal import note, printable
from orbitmix.errors import OrbitmixError

from .commands import chosen_settings
from .health import Health, await_ready, check
from .journeys import Journey, Journeys
from .supervisor import ORBITMIX, Supervisor, stop_on_signals, supervise
from .testbed import Testbed

_TEXT = "Hello from the other side of the world"
_WAIT_S = 120
_STRAGGLERS_S = 3.0


@click.command()
@click.argument("constellation", required=False)
@set_option
@json_option
def demo(constellation: str | None, assignments: tuple[str, ...], as_json: bool) -> None:
    """Start a throwaway testbed, send a message, show its journey and stop.

    CONSTELLATION is an element-set file or a preset, by default oneweb.

    \b
    Examples:
      orbitmix demo
      orbitmix demo iridium --set links.loss=0.015
    """
    from .create import create_testbed

    began_s = time.monotonic()
    own_code = any(assignment.strip().startswith("fec.") for assignment in assignments)
    code = () if own_code else ("fec.n=3", "fec.k=2")
    settings = chosen_settings(constellation, (*code, *assignments, "testbed.trace=true"))
    stop_on_signals()
    with tempfile.TemporaryDirectory(prefix="orbitmix-demo-") as folder:
        testbed = create_testbed(Path(folder), settings, ["alice", "bob"])
        satellites = len(testbed.roster.satellites)
        note(f"[1/4] {satellites} satellites are in orbit, each with its own socket and keys")
        with supervise(testbed) as supervisor:
            note(f"[2/4] starting {len(testbed.daemons)} daemons, and looking up routes by PIR")
            await_ready(testbed, lambda: supervisor.tend(starting=True))
            note("[3/4] alice writes to bob")
            seconds, journeys, report = _exchange(testbed, supervisor)
            note("[4/4] stopping")
    names = testbed.roster.satellites
    result = {
        "delivered": seconds is not None,
        "satellites": satellites,
        "seconds": seconds,
        "pir_queries": sum(
            health.status.counters.get("pir_queries", 0)
            for health in report
            if health.status and health.daemon.role == "directory"
        ),
        "paths": [
            [names[stop.node] for stop in each.satellites] for each in journeys if each.arrived
        ],
    }
    if as_json:
        click.echo(json.dumps(result))
    else:
        _tell(testbed, result, journeys, time.monotonic() - began_s)
    if seconds is None:
        raise OrbitmixError(f"the message did not arrive within {_WAIT_S} s")


def _exchange(
    testbed: Testbed, supervisor: Supervisor
) -> tuple[float | None, list[Journey], list[Health]]:
    """How long the message took if it came, the journeys of its first stripe, and all statuses."""
    receiving = ("recv", "--home", testbed.home("bob"), "--count", 1, "--wait", _WAIT_S)
    began_s = time.monotonic()
    _run(supervisor, "send", "--home", testbed.home("alice"), "bob", _TEXT)
    received = _run(supervisor, *receiving)
    delivered = received.get("text") == _TEXT and received.get("from") == "alice"
    seconds = round(time.monotonic() - began_s, 2) if delivered else None
    journeys, deadline_s = Journeys(testbed), time.monotonic() + _STRAGGLERS_S
    with testbed.operator() as operator:
        while True:
            journeys.gather(operator)
            first_stripe = [journey for journey in journeys.all() if journey.stripe == 0]
            if all(each.arrived for each in first_stripe) or time.monotonic() > deadline_s:
                return seconds, first_stripe, check(testbed, operator)
            time.sleep(0.2)


def _run(supervisor: Supervisor, *arguments: object) -> dict[str, Any]:
    """Runs a command as a user would, and gives what it printed."""
    command = [*ORBITMIX, *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            while process.poll() is None:
                supervisor.tend()
                time.sleep(0.02)
        except BaseException:
            process.kill()
            process.wait()
            raise
        printed: dict[str, Any] = json.loads(process.communicate()[0] or "{}")
    return printed


def _tell(testbed: Testbed, result: dict[str, Any], journeys: list[Journey], all_s: float) -> None:
    roster, fec = testbed.roster, testbed.settings.fec
    providers = roster.having("provider")
    lines = [""]
    for user, provider in ("alice", providers[0]), ("bob", providers[1 % len(providers)]):
        lat_deg, lon_deg = provider.site or (0, 0)
        lines.append(f"{user:<6}at {provider.name} ({lat_deg:.1f}°, {lon_deg:.1f}°)")
    lines.append(f"PIR lookups: {result['pir_queries']}; the directory cannot tell what was asked")
    lines.append(f"Chunks: {fec.n} sent, and any {fec.k} rebuild the message. [Mixes] delay them.")
    for journey in journeys:
        stops = journey.satellites
        took_s = journey.stops[-1].time_s - journey.stops[0].time_s
        fate = f"arrived in {took_s:.2f} s" if journey.arrived else "then lost"
        lines += ["", f"chunk {journey.chunk}: {len(stops)} satellites, {fate}"]
        names = [
            ("[{}]" if stop.became else "{}").format(roster.satellites[stop.node]) for stop in stops
        ]
        lines.append(click.wrap_text(" > ".join(names), 96, "  ", "  "))
    if result["delivered"]:
        took = f"{result['seconds']:.1f} s after it was sent ({all_s:.0f} s in all)"
        lines += ["", f'Delivered: bob read "{_TEXT}" {took}.']
    click.echo(printable("\n".join(lines)))
