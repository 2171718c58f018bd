"""Guesses from a capture whether two users were talking: by counting, and with a classifier."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.ensemble import RandomForestClassifier

_BUNCHED_S = (0.0005, 0.005)
_ONE_CELL_S = 0.008  # The datagrams of a cell come closer together than this, and cells do not.


class Trial(NamedTuple):
    sender: str
    recipient: str
    began_s: float
    ended_s: float
    talking: bool


class Score(NamedTuple):
    auc: float
    p: float
    """The chance of an area this far from a half, either way, if the capture tells nothing."""
    trials: int

    @staticmethod
    def of(scores, talking):
        test = stats.mannwhitneyu(scores[talking], scores[~talking])
        auc = test.statistic / talking.sum() / (~talking).sum()
        return Score(float(auc), float(np.nan_to_num(test.pvalue, nan=1)), len(talking))

    def __str__(self):
        return f"AUC {self.auc:.2f}, p = {self.p:.2g}, {self.trials} trials"


class Eavesdropper:
    def __init__(self, testbed, homes, datagrams, trials):
        """`homes` gives each user's provider."""
        self._homes = homes
        self._ports = {each.name: each.ports[0] for each in testbed.daemons}
        self._directory = [member.port for member in testbed.roster.having("directory")]
        self._datagrams = np.array(sorted(datagrams))
        self._talking = np.array([trial.talking for trial in trials])
        rows = [self._features(trial) for trial in trials]
        self._names = list(rows[0])
        self._table = np.array([list(row.values()) for row in rows])
        by_pair = defaultdict(list)
        for number, trial in enumerate(trials):
            by_pair[trial.sender].append(number)
        for numbers in by_pair.values():  # What sets one pair apart from another is only noise.
            self._table[numbers] -= np.median(self._table[numbers], axis=0)

    def counting(self):
        """The recipient's downlink is what a burst swells most."""
        counts = self._table[:, self._names.index("recipient downlink count")]
        return Score.of(counts, self._talking)

    def classifier(self):
        """It learns from every other trial, and is scored on the rest."""
        forest = RandomForestClassifier(300, min_samples_leaf=2, random_state=0)
        forest.fit(self._table[::2], self._talking[::2])
        return Score.of(forest.predict_proba(self._table[1::2])[:, 1], self._talking[1::2])

    def each_feature(self):
        """The most telling first, to show where a leak is."""
        scores = [Score.of(column, self._talking) for column in self._table.T]
        return sorted(zip(self._names, scores, strict=True), key=lambda each: each[1].p)

    def _features(self, trial):
        first, last = np.searchsorted(self._datagrams[:, 0], [trial.began_s, trial.ended_s])
        seen = self._datagrams[first:last]
        return {
            f"{end} {name}": value
            for end, user in (("sender", trial.sender), ("recipient", trial.recipient))
            for name, value in self._around(user, *seen.T[:3])
        }

    def _around(self, user, time_s, source, target):
        provider, client = self._homes[user], self._ports[user]
        ground = provider.node_port(provider.first_node)
        up_s, down_s = time_s[source == ground], time_s[target == ground]
        yield "uplink count", len(up_s)
        yield "downlink count", len(down_s)
        yield from _spread("uplink gap", np.diff(up_s))
        for limit_s in _BUNCHED_S:
            yield f"uplink gaps under {limit_s} s", np.sum(np.diff(up_s) < limit_s)
        yield from _spread("downlink to uplink", _until_next_s(down_s, up_s))
        yield "lookups", np.sum((source == provider.port) & np.isin(target, self._directory))
        asked_s, told_s = time_s[source == client], time_s[target == client]
        cells_s = asked_s[np.diff(asked_s, prepend=0) > _ONE_CELL_S]
        yield "cells", len(cells_s)
        yield "datagrams to the client", len(told_s)
        yield from _spread("cell gap", np.diff(cells_s))
        yield from _spread("cell response", _until_next_s(cells_s, told_s))


def _until_next_s(causes_s, effects_s):
    following = np.searchsorted(effects_s, causes_s)
    found = following < len(effects_s)
    return effects_s[following[found]] - causes_s[found]


def _spread(name, times_s):
    for rank in 10, 50, 90, 100:
        yield f"{name} p{rank}", np.percentile(times_s, rank) if len(times_s) else 0.0
