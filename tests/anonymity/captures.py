"""The statistical test that tries to tell two packet captures apart, virtual or real."""

from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 1e-4
"""Low, because every test makes dozens of comparisons."""
_BURST_S = 0.002
_WINDOW_S = 1.0


class Datagram(NamedTuple):
    time_s: float
    source: int
    target: int
    size: int


class Capture(NamedTuple):
    datagrams: list[Datagram]
    spans_s: list[tuple[float, float]]

    def on(self, sources, targets):
        kept = [
            each for each in self.datagrams if each.source in sources and each.target in targets
        ]
        return Capture(kept, self.spans_s)

    def times_s(self):
        times_s = np.sort([each.time_s for each in self.datagrams])
        return [times_s[(times_s >= start) & (times_s < end)] for start, end in self.spans_s]

    def sizes(self):
        return [d.size for d in self.datagrams if any(a <= d.time_s < b for a, b in self.spans_s)]

    def counts(self):
        edges = [np.arange(start, end + 1e-3, _WINDOW_S) for start, end in self.spans_s]
        return np.concatenate(
            [np.histogram(*each)[0] for each in zip(self.times_s(), edges, strict=True)]
        )

    def gaps_s(self):
        """Between bursts, to the millisecond: the datagrams of one cell are not independent."""
        gaps_s = np.concatenate([np.diff(times_s) for times_s in self.times_s()])
        return gaps_s[gaps_s > _BURST_S].round(3)


def links(testbed):
    """The links to watch while alice writes to bob, each as its source and target ports."""
    roster = testbed.roster
    users = {each.name: {each.ports[0]} for each in testbed.daemons if each.role == "client"}
    sender, recipient = roster.having("provider")[:2]
    satellites = {m.node_port(node) for m in roster.having("mixnode") for node in m.nodes}
    directory = {member.port for member in roster.having("directory")}
    asker = users["alice"] if testbed.settings.client.routing == "client" else {sender.port}
    return {
        "alice up": (users["alice"], {sender.port}),
        "alice down": ({sender.port}, users["alice"]),
        "bob up": (users["bob"], {recipient.port}),
        "bob down": ({recipient.port}, users["bob"]),
        "uplink": ({sender.node_port(sender.first_node)}, satellites),
        "to directory": (asker, directory),
        "from directory": (directory, asker),
        "downlink": (satellites, {recipient.node_port(recipient.first_node)}),
    }


def compare(testbed, idle, busy):
    """For each link, the p-values that its sizes, rates and gaps come from the same source."""
    return {name: _compare(idle.on(*ends), busy.on(*ends)) for name, ends in links(testbed).items()}


def told_apart(p_values):
    return {link for link, each in p_values.items() if min(each.values()) < ALPHA}


def _compare(idle, busy):
    return {
        "size": _same_distribution(idle.sizes(), busy.sizes()),
        "rate": _same_mean(idle.counts(), busy.counts()),
        "gaps": _same_distribution(idle.gaps_s(), busy.gaps_s()),
    }


def _same_distribution(one, other):
    if min(len(one), len(other)) == 0:
        return 1.0  # The rate tells.
    return float(stats.ks_2samp(one, other, method="asymp").pvalue)


def _same_mean(one, other):
    if one.std() == other.std() == 0:
        return float(one[0] == other[0])
    summaries = [
        value for each in (one, other) for value in (each.mean(), each.std(ddof=1), len(each))
    ]
    return float(stats.ttest_ind_from_stats(*summaries, equal_var=False).pvalue)
