"""`status`."""

import json
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orbitmix.cli.options import folder_argument, json_option
from orbitmix.cli.terminal import printable
from orbitmix.errors import OrbitmixError

from .health import Health, check
from .testbed import Testbed

_HEADLINES = {
    "emulator": [],
    "directory": ["epochs", "pir_queries"],
    "mixnode": ["switched", "mixed"],
    "provider": ["packets_sent", "messages_delivered", "messages_stored"],
    "client": ["exchanges"],
}


@click.command()
@folder_argument
@json_option
def status(folder: Path, as_json: bool) -> None:
    """Show each daemon of a testbed, and what is wrong if anything is.

    Exits 1 if none is running.

    \b
    Examples:
      orbitmix status net
      orbitmix status net --json
    """
    testbed = Testbed(folder)
    with testbed.operator() as operator:
        report = check(testbed, operator)
    running = any(health.alive for health in report)
    if as_json:
        click.echo(json.dumps(describe(report)))
    elif running:
        _print(report)
    if not running:
        raise OrbitmixError(f"{folder} is not running; `orbitmix up {folder}` starts it")


def describe(report: list[Health]) -> dict[str, Any]:
    daemons = [
        {
            "role": health.daemon.role,
            "name": health.daemon.name,
            "pid": health.pid,
            "alive": health.alive,
            "ports": list(health.daemon.ports),
            "counters": health.status.counters if health.status else {},
            "gauges": health.status.gauges if health.status else {},
            "problems": health.problems,
            "alarms": health.status.alarms if health.status else [],
        }
        for health in report
    ]
    return {"ready": not any(health.problems for health in report), "daemons": daemons}


def _print(report: list[Health]) -> None:
    table = Table("role", "name", "pid", "state", "activity", "dropped", box=None, pad_edge=False)
    findings = []
    for health in report:
        daemon, alarms = health.daemon, health.status.alarms if health.status else []
        state = Text("alarm", "yellow") if alarms else Text("ready", "green")
        if health.problems:
            state = Text("not ready" if health.alive else "down", "red")
        name = Text(printable(daemon.name))
        table.add_row(daemon.role, name, str(health.pid or ""), state, *_activity(health))
        findings += [f"{daemon.peer.name}: {finding}" for finding in health.problems + alarms]
    Console().print(table)
    for finding in findings or ["All is well: messages can flow."]:
        click.echo(printable(finding))


def _activity(health: Health) -> tuple[str, str]:
    if health.status is None:
        return "", ""
    counters, gauges = health.status.counters, health.status.gauges
    shown = [f"{counters.get(name, 0):,} {name}" for name in _HEADLINES[health.daemon.role]]
    if faults := gauges.get("faults"):
        shown.append(f"{faults:.0f} faults")
    if gauges.get("link_loss", 0) >= 0.0005:
        shown.append(f"{gauges['link_loss']:.1%} link loss")
    drops = {name[8:]: n for name, n in counters.items() if name.startswith("dropped_") and n}
    dropped = [f"{drops[name]:,} {name}" for name in sorted(drops, key=lambda n: -drops[n])[:3]]
    return ", ".join(shown).replace("_", " "), ", ".join(dropped).replace("_", " ")
