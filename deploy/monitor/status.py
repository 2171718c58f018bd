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
from orbitmix.settings import design_of
from orbitmix.transport import BUFFER_ADVICE, OVERFLOWS

from ..testbed import Testbed
from ._mixes import chain_list, list_mixes, mix_table
from .drops import describe_drops
from .health import Health, chains, check, mean_delays_s

_HEADLINES = {
    "emulator": {},
    "directory": {"epochs": "epochs", "pir_queries": "PIR queries"},
    "mixnode": {"switched": "switched", "mixed": "mixed"},
    "provider": {"packets_sent": "packets", "messages_delivered": "out", "messages_stored": "in"},
    "client": {"exchanges": "exchanges"},
}
_SINGULAR = {
    "epochs": "epoch",
    "PIR queries": "PIR query",
    "packets": "packet",
    "exchanges": "exchange",
}
_COLOURS = {"ready": "green", "alarm": "yellow", "not ready": "red", "down": "red"}
_MOST_ROWS_ALIKE = 6
_MOST_NAMED = 3
_NAME_COLUMNS = 20
_COLUMNS = 80
_SLOW_SHARE, _SLOW_LAG_S = 0.02, 0.012
_LEAST_LOSS_SHOWN = 0.0005


@click.command()
@folder_argument
@click.option("--all", "every", is_flag=True, help="A row for each daemon, however many there are.")
@click.option("--mixes", "by_mix", is_flag=True, help="List the chains, or mixes and their delays.")
@json_option
def status(folder: Path, every: bool, by_mix: bool, as_json: bool) -> None:
    """Show the daemons of a testbed, and what is wrong if anything is.

    Many daemons of one role and state share a row. Exits 1 if none is running.

    \b
    Examples:
      orbitmix status net
      orbitmix status net --mixes
      orbitmix status net --json
    """
    testbed = Testbed(folder)
    with testbed.operator() as operator:
        report = check(testbed, operator)
    running = any(health.alive for health in report)
    leak = _leak(testbed, report)
    mixes = list_mixes(testbed, report)
    if as_json:
        design = {"design": design_of(testbed.settings), "chains": chains(report)}
        click.echo(json.dumps(describe(report) | {"gives_away": leak, "mixes": mixes} | design))
    elif running and by_mix and chains(report):
        click.echo(chain_list(chains(report), testbed.roster.satellites))
    elif running and by_mix and mixes:
        click.echo(mix_table(mixes, testbed.settings.mix.delays))
    elif running:
        click.echo(as_text(report, every))
        if leak:
            click.echo(f"{leak}.")
    if not running:
        raise OrbitmixError(f"{folder} is not running; `orbitmix up {folder}` starts it")


def _leak(testbed: Testbed, report: list[Health]) -> str | None:
    if any(each.status and each.status.counters.get("policy_sees_queues") for each in report):
        return "traffic.policy looks at the queues, so links may show messages"
    return testbed.settings.traffic.gives_away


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
    affected: defaultdict[str, list[str]] = defaultdict(list)
    for health in report:
        for finding in health.problems + (health.status.alarms if health.status else []):
            affected[finding].append(health.daemon.peer.name)
    lines = []
    for finding, names in affected.items():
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
    verdict = _slowness(report) + findings(report) or ["All is well: messages can flow."]
    remarks = _remarks(report) + verdict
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
        _brief(sum(each.get(counter, 0) for each in counters), label)
        for counter, label in _HEADLINES[first.daemon.role].items()
        if counters
    ]
    return first.daemon.role, name, pid, _state(first), ", ".join(activity)


def _brief(count: int, label: str) -> str:
    for suffix, unit in ("G", 10**9), ("M", 10**6), ("k", 10**3):
        if count >= 10 * unit:
            return f"{count // unit}{suffix} {label}"
    return f"{count} {_SINGULAR.get(label, label) if count == 1 else label}"


def _slowness(report: list[Health]) -> list[str]:
    """A packet crosses mixnodes dozens of times, so there a small lag adds up."""
    for health in report:
        gauges, name = health.status.gauges if health.status else {}, health.daemon.peer.name
        if (share := gauges.get("late_share", 0)) >= _SLOW_SHARE:
            sign = f"sends {share:.0%} of its packets late"
        elif health.daemon.role == "mixnode" and (lag_s := gauges.get("lag_s", 0)) >= _SLOW_LAG_S:
            sign = f"runs {1000 * lag_s:.0f} ms behind"
        else:
            continue
        advice = "Stop other programs, or lower traffic.rate."
        return [f"The machine is slow: {name} {sign}, so messages take longer. {advice}"]
    return []


def _remarks(report: list[Health]) -> list[str]:
    statuses = [health.status for health in report if health.status]
    remarks = []
    if drops := sum((Counter(each.drops) for each in statuses), Counter[str]()):
        remarks += ["Dropped:", *(f"  {line}" for line in describe_drops(drops))]
    if any(OVERFLOWS in each.counters for each in statuses):
        remarks.append(BUFFER_ADVICE)
    losses = [each.gauges["link_loss"] for each in statuses if "link_loss" in each.gauges]
    if losses and fmean(losses) >= _LEAST_LOSS_SHOWN:
        remarks.append(f"Each link loses about {fmean(losses):.1%} of its datagrams.")
    if len(set(means_s := mean_delays_s(report).values())) > 1:
        span = f"{1000 * min(means_s):,.0f} to {1000 * max(means_s):,.0f} ms"
        remarks.append(f"The mixes' mean delays are {span}; --mixes lists them.")
    if faults := sum(each.gauges.get("faults", 0) for each in statuses):
        remarks.append(f"Faults in force: {faults:.0f}; `orbitmix fault DIR list` shows them.")
    return remarks
