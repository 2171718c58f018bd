"""`status`."""

import json
from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path
from statistics import fmean
from typing import Any

import click

from orbitmix.cli.options import folder_argument, json_option
from orbitmix.cli.terminal import printable
from orbitmix.errors import OrbitmixError
from orbitmix.transport import BUFFER_ADVICE, OVERFLOWS

from .health import Health, check
from .testbed import Testbed

_HEADLINES = {
    "emulator": {},
    "directory": {"epochs": "epochs", "pir_queries": "PIR queries"},
    "mixnode": {"switched": "switched", "mixed": "mixed"},
    "provider": {"packets_sent": "packets", "messages_delivered": "out", "messages_stored": "in"},
    "client": {"exchanges": "exchanges"},
}
_COLOURS = {"ready": "green", "alarm": "yellow", "not ready": "red", "down": "red"}
_MOST_ROWS_ALIKE = 6
_MOST_NAMED = 3
_NAME_COLUMNS = 20
_COLUMNS = 80
_LEAST_LOSS_SHOWN = 0.0005


@click.command()
@folder_argument
@click.option("--all", "every", is_flag=True, help="A row for each daemon, however many there are.")
@json_option
def status(folder: Path, every: bool, as_json: bool) -> None:
    """Show the daemons of a testbed, and what is wrong if anything is.

    Many daemons of one role and state share a row. Exits 1 if none is running.

    \b
    Examples:
      orbitmix status net
      orbitmix status net --json
    """
    testbed = Testbed(folder)
    with testbed.operator() as operator:
        report = check(testbed, operator)
    running = any(health.alive for health in report)
    leak = testbed.settings.traffic.gives_away
    if as_json:
        click.echo(json.dumps(describe(report) | {"gives_away": leak}))
    elif running:
        click.echo(as_text(report, every))
        if leak:
            click.echo(f"{leak}.")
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


def findings(report: list[Health]) -> list[str]:
    """Each problem and alarm once, with the daemons that have it."""
    sufferers: defaultdict[str, list[str]] = defaultdict(list)
    for health in report:
        for finding in health.problems + (health.status.alarms if health.status else []):
            sufferers[finding].append(health.daemon.peer.name)
    lines = []
    for finding, names in sufferers.items():
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        lines.append(f"{', '.join(names[:_MOST_NAMED])}{more}: {finding}")
    return lines


def as_text(report: list[Health], every: bool = False) -> str:
    rows = [("role", "name", "pid", "state", "activity")]
    rows += [_row(group) for group in _groups(report, every)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        cells[3] = click.style(cells[3], fg=_COLOURS.get(row[3]))
        lines.append("  ".join(cells).rstrip())
    remarks = _remarks(report) + (findings(report) or ["All is well: messages can flow."])
    wrapped = [click.wrap_text(printable(each), _COLUMNS, "", "  ") for each in remarks]
    return "\n".join([*lines, "", *wrapped])


def _groups(report: list[Health], every: bool) -> list[list[Health]]:
    groups = []
    for _, of_role in groupby(report, lambda health: health.daemon.role):
        for _, in_state in groupby(sorted(of_role, key=_state), _state):
            alike = list(in_state)
            crowd = len(alike) > _MOST_ROWS_ALIKE and not every
            groups += [alike] if crowd else [[health] for health in alike]
    return groups


def _state(health: Health) -> str:
    if health.problems:
        return "not ready" if health.alive else "down"
    return "alarm" if health.status and health.status.alarms else "ready"


def _row(group: list[Health]) -> tuple[str, str, str, str, str]:
    first = group[0]
    name, pid = printable(first.daemon.name), str(first.pid or "")
    if len(group) > 1:
        name, pid = f"({len(group)} together)", ""
    elif len(name) > _NAME_COLUMNS:
        name = f"{name[: _NAME_COLUMNS - 7]}…{name[-6:]}"  # Names tend to differ at the end.
    counters = [health.status.counters for health in group if health.status]
    activity = [
        f"{_brief(sum(each.get(counter, 0) for each in counters))} {label}"
        for counter, label in _HEADLINES[first.daemon.role].items()
        if counters
    ]
    return first.daemon.role, name, pid, _state(first), ", ".join(activity)


def _brief(count: int) -> str:
    for suffix, unit in ("G", 10**9), ("M", 10**6), ("k", 10**3):
        if count >= 10 * unit:
            return f"{count // unit}{suffix}"
    return str(count)


def _remarks(report: list[Health]) -> list[str]:
    statuses = [health.status for health in report if health.status]
    remarks = []
    if drops := sum((Counter(each.drops) for each in statuses), Counter[str]()):
        counts = [f"{count:,} {reason.replace('_', ' ')}" for reason, count in drops.most_common()]
        remarks.append(f"Dropped: {', '.join(counts)}.")
    if any(OVERFLOWS in each.counters for each in statuses):
        remarks.append(BUFFER_ADVICE)
    losses = [each.gauges["link_loss"] for each in statuses if "link_loss" in each.gauges]
    if losses and fmean(losses) >= _LEAST_LOSS_SHOWN:
        remarks.append(f"Each link loses about {fmean(losses):.1%} of its datagrams.")
    if faults := sum(each.gauges.get("faults", 0) for each in statuses):
        remarks.append(f"Faults in force: {faults:.0f}; `orbitmix fault DIR list` shows them.")
    return remarks
