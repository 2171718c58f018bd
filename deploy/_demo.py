"""`demo`: a throwaway testbed, one message, and the way it went."""

import contextlib
import itertools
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
from orbitmix.protocol import Sighting
from orbitmix.words import counted

from .create.settings import chosen_settings, design_option
from .monitor.health import Health, check
from .monitor.journeys import Journey, Journeys
from .run.readiness import await_ready
from .run.supervisor import ORBITMIX, Supervisor, stop_on_signals, supervise
from .testbed import Testbed
from .view import serve_page

_TEXT = "Hello from the other side of the world"
_LONG_TEXT = f"{_TEXT}! " * 60  # Enough to be parked.
_WAIT_S = 120
_STRAGGLERS_S = 3.0
_BETWEEN_MESSAGES_S = 8.0
_POLL_EVERY_S = 0.05


@click.command()
@click.argument("constellation", required=False)
@click.option("--stay", is_flag=True, help="Stay up with the live page, until Ctrl-C.")
@design_option
@set_option
@json_option
def demo(
    constellation: str | None,
    stay: bool,
    design: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
) -> None:
    """Start a throwaway testbed, send a message, show its journey and stop.

    CONSTELLATION is an element-set file or a preset, by default oneweb.

    \b
    Examples:
      orbitmix demo
      orbitmix demo --stay --design paper
      orbitmix demo iridium --set links.loss=0.015
    """
    from .create.folder import create_testbed

    began_s = time.monotonic()
    own_code = any(assignment.strip().startswith("fec.") for assignment in assignments)
    code = () if own_code else ("fec.n=2", "fec.k=1")
    settings = chosen_settings(
        constellation, (*code, *assignments, "testbed.trace=true"), None, design
    )
    stop_on_signals()
    with tempfile.TemporaryDirectory(prefix="orbitmix-demo-") as folder:
        testbed = create_testbed(Path(folder), settings, ["alice", "bob"])
        satellites = len(testbed.roster.satellites)
        note(f"[1/4] {satellites} satellites are in orbit, each with its own socket and keys")
        with supervise(testbed) as supervisor:
            how = "looking up routes by PIR" if settings.pir.mode == "pir" else "downloading routes"
            note(f"[2/4] starting {len(testbed.daemons)} daemons, and {how}")
            await_ready(testbed, lambda: supervisor.poll(starting=True))
            note("[3/4] alice writes to bob")
            seconds, journeys, report = _exchange(testbed, supervisor)
            result = _result(testbed, seconds, journeys, report)
            if as_json:
                click.echo(json.dumps(result))
            else:
                _tell(testbed, result, journeys, time.monotonic() - began_s)
            if seconds is None:
                raise OrbitmixError(f"the message did not arrive within {_WAIT_S} s")
            if stay:
                _stay(testbed, supervisor, as_json)
            note("[4/4] stopping")


def _stay(testbed: Testbed, supervisor: Supervisor, as_json: bool) -> None:
    """Serves the page, and gives it a message to show now and then."""
    with contextlib.suppress(KeyboardInterrupt), serve_page(testbed) as address:
        click.echo(f"\nLive page: {address}", err=as_json)
        note(f"alice and bob keep writing, in the testbed {testbed.folder}; Ctrl-C stops it")
        turns = [("alice", "bob", _LONG_TEXT), ("bob", "alice", _TEXT)]
        for sender, recipient, text in itertools.cycle(turns):
            _run(supervisor, "send", "--home", testbed.home(sender), recipient, text)
            next_s = time.monotonic() + _BETWEEN_MESSAGES_S
            while time.monotonic() < next_s:
                supervisor.poll()
                time.sleep(_POLL_EVERY_S)
            _run(supervisor, "recv", "--home", testbed.home(recipient))


def _result(
    testbed: Testbed, seconds: float | None, journeys: list[Journey], report: list[Health]
) -> dict[str, Any]:
    names = testbed.roster.satellites
    return {
        "delivered": seconds is not None,
        "satellites": len(names),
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


def _exchange(
    testbed: Testbed, supervisor: Supervisor
) -> tuple[float | None, list[Journey], list[Health]]:
    """How long the message took if it came, the journeys of its first stripe, and all statuses."""
    receiving = ("recv", "--home", testbed.home("bob"), "--count", 1, "--wait", _WAIT_S)
    began_s = time.monotonic()
    _run(supervisor, "send", "--home", testbed.home("alice"), "bob", _TEXT)
    received = json.loads(_run(supervisor, *receiving) or "{}")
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


def _run(supervisor: Supervisor, *arguments: object) -> bytes:
    """Runs a command as a user would, and gives what it printed."""
    command = [*ORBITMIX, *map(str, arguments), "--json"]
    # In our process group, so that Ctrl-C ends it even in the instant before we know its id.
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            while True:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    printed, complaint = process.communicate(timeout=_POLL_EVERY_S)
                    break
                supervisor.poll()
        except BaseException:
            process.kill()
            process.wait()
            raise
    if process.returncode:
        note(complaint.decode(errors="replace").strip())
    return printed


def _tell(testbed: Testbed, result: dict[str, Any], journeys: list[Journey], all_s: float) -> None:
    roster, fec = testbed.roster, testbed.settings.fec
    providers = roster.having("provider")
    lines = [""]
    for user, provider in ("alice", providers[0]), ("bob", providers[1 % len(providers)]):
        lat_deg, lon_deg = provider.site or (0, 0)
        lines.append(f"{user:<6}at {provider.name} ({lat_deg:.1f}°, {lon_deg:.1f}°)")
    by_pir = testbed.settings.pir.mode == "pir"
    fetched = f"PIR lookups: {result['pir_queries']}" if by_pir else "All routes were downloaded"
    lines.append(f"{fetched}; the directory cannot tell what was asked")
    mixing = "shuffle them" if testbed.settings.in_rounds else "delay them"
    lines.append(
        f"Chunks: {fec.n} sent, and any {fec.k} will rebuild the message. [Mixes] {mixing}."
    )
    for journey in journeys:
        stops = journey.satellites
        took_s = journey.stops[-1].time_s - journey.stops[0].time_s
        fate = f"arrived in {took_s:.2f} s" if journey.arrived else "then lost"
        lines += ["", f"chunk {journey.chunk}: {counted(len(stops), 'satellite')}, {fate}"]
        names = _way(roster.satellites, stops, brief=testbed.settings.in_rounds)
        lines.append(click.wrap_text(" > ".join(names), 80, "  ", "  "))
    if result["delivered"]:
        took = f"{result['seconds']:.1f} s after it was sent ({all_s:.0f} s in all)"
        lines += ["", f'Delivered: bob read "{_TEXT}" {took}.']
    click.echo(printable("\n".join(lines)))


def _way(names: list[str], stops: list[Sighting], brief: bool) -> list[str]:
    """A chain's way is long, so `brief` only counts the satellites between its mixes."""
    parts = []
    for mixes, group in itertools.groupby(stops, lambda stop: bool(stop.became)):
        run = [names[stop.node] for stop in group]
        if mixes:
            parts += [f"[{name}]" for name in run]
        else:
            parts += [counted(len(run), "switch", "switches")] if brief else run
    return parts
