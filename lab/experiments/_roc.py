"""Scores attackers on trials that they have not seen, by the area under the ROC curve."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..model import DOWNLINKS, LENGTHS, Evidence
from ._verdicts import Estimate

LINK_OBSERVERS = ("counting", "disclosure", "classifier")
COLLUDERS = ("recipient", "parking")
BEST = "best"

_FOLDS = 3

Scores = NDArray[np.float64]
Talking = NDArray[np.bool_]


class Area(NamedTuple):
    attack: str
    messages: int
    auc: Estimate
    talking: int
    silent: int
    chosen: str = ""
    """Which attack the best observer is."""


def auc(scores: Scores, talking: Talking) -> Estimate:
    """The chance that a talking pair outscores a silent pair of another run.

    `scores` has a row for each run, and `talking` says which columns talk. The 95% interval is
    DeLong's, and takes trials to be independent. It cannot be narrower than the rule of three
    allows, which matters where every talking pair outscores every silent one.
    """
    if len(scores) < 2:
        return Estimate(math.nan, math.nan)
    positive, negative = scores[:, talking], scores[:, ~talking]
    placements = _outscored(positive, negative), _outscored(negative, positive)
    error = math.sqrt(sum(each.var(ddof=1) / each.size for each in placements))
    half_width = max(float(ndtri(0.975)) * error, 1.5 / positive.size)
    return Estimate(float(placements[0].mean()), half_width)


def _outscored(these: Scores, those: Scores) -> Scores:
    """For each of `these`, the share that it beats of `those` in other runs. A tie is half."""

    def beaten(scores: Scores, ranked: Scores) -> Scores:
        return (np.searchsorted(ranked, scores) + np.searchsorted(ranked, scores, "right")) / 2

    in_own_run = [beaten(a, np.sort(b)) for a, b in zip(these, those, strict=True)]
    in_all = beaten(these, np.sort(those, axis=None))
    return np.asarray((in_all - in_own_run) / (those.size - those.shape[1]))


def areas(training: list[Evidence], held_out: list[Evidence]) -> list[Area]:
    """Every attack at every length that all runs reached.

    The classifier learns from `training` alone, and the best observer is chosen there too.
    """
    runs, learnt = training + held_out, len(training)
    talking, found = np.array(runs[0]["talking"], bool), []
    trials = len(held_out) * int(talking.sum()), len(held_out) * int((~talking).sum())
    for place, messages in enumerate(LENGTHS):
        scores = {
            name: np.array([run[name][place] for run in runs])
            for name in ("counts", "disclosure", *COLLUDERS)
            if all(place < len(run.get(name, ())) for run in runs)
        }
        if (counts := scores.pop("counts", None)) is not None:
            scores["counting"] = counts[..., DOWNLINKS].sum(axis=-1)
            scores["classifier"] = _classified(counts, talking, learnt)
        held = {name: auc(each[learnt:], talking) for name, each in scores.items()}
        found += [Area(name, messages, area, *trials) for name, area in held.items()]
        if rivals := [name for name in LINK_OBSERVERS if name in scores]:
            best = max(rivals, key=lambda name: auc(scores[name][:learnt], talking).mean)
            found.append(Area(BEST, messages, held[best], *trials, best))
    return found


def best_observer(training: list[Evidence], held_out: list[Evidence], messages: int) -> Estimate:
    found = {(each.attack, each.messages): each.auc for each in areas(training, held_out)}
    if missing := [name for name in LINK_OBSERVERS if (name, messages) not in found]:
        raise ValueError(f"the runs are too short for {', '.join(missing)} on {messages} messages")
    return found[BEST, messages]


def _classified(counts: Scores, talking: Talking, learnt: int) -> Scores:
    """Scores for all runs. Those that it learns from are scored by cross-validation."""
    # Importing scikit-learn takes a second, which other experiments need not spend.
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    model = make_pipeline(StandardScaler(), LogisticRegression())
    known, unknown = (each.reshape(-1, counts.shape[-1]) for each in np.split(counts, [learnt]))
    labels = np.tile(talking, learnt)
    crossed = cross_val_predict(model, known, labels, cv=_FOLDS, method="decision_function")
    held_out = model.fit(known, labels).decision_function(unknown)
    return np.append(crossed, held_out).reshape(counts.shape[:2])
