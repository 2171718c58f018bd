"""This epoch's mixes, for `status --mixes` and `--json`."""

from statistics import fmean
from typing import Any

from orbitmix.cli.terminal import printable
from orbitmix.plugins import shown
from orbitmix.words import counted

from ..testbed import Testbed
from .health import Health, mean_delays_s


def list_mixes(testbed: Testbed, report: list[Health]) -> list[dict[str, Any]]:
    names = dict(enumerate(testbed.roster.satellites))
    pools = {mix: size for h in report if h.status for mix, size in h.status.pools.items()}
    return [
        {"node": mix, "name": names.get(mix, ""), "mean_delay_s": mean_s, "pool": pools.get(mix, 0)}
        for mix, mean_s in sorted(mean_delays_s(report).items())
    ]


def chain_list(chains: list[tuple[int, ...]], names: list[str]) -> str:
    listed = (" > ".join(names[mix] for mix in chain) or "too few mixes left" for chain in chains)
    return "\n".join(f"chain {at}: {printable(mixes)}" for at, mixes in enumerate(listed, 1))


def mix_table(mixes: list[dict[str, Any]], rule: str) -> str:
    width = max(len("name"), *(len(printable(mix["name"])) for mix in mixes))
    lines = [f" node  {'name':{width}}  mean delay  in pool"]
    for mix in sorted(mixes, key=lambda mix: -mix["mean_delay_s"]):
        name, mean_ms = printable(mix["name"]), 1000 * mix["mean_delay_s"]
        lines.append(f"{mix['node']:5}  {name:{width}}  {mean_ms:7,.1f} ms  {mix['pool']:7,}")
    average_ms = 1000 * fmean(mix["mean_delay_s"] for mix in mixes)
    count = counted(len(mixes), "mix", "mixes")
    summary = f"{count}, {average_ms:,.1f} ms on average, by {printable(shown(rule))}."
    return "\n".join([*lines, "", summary])
