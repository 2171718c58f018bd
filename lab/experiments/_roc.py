"""Scores attackers on trials that they have not seen, by the area under the ROC curve."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtri

from ..model import DOWNLINKS, LENGTHS, Evidence
from ._verdicts import Estimate

LINK_OBSERVERS = ("counting", "disclosure", "classifier")
COLLUDERS = ("recipient", "parking")
BEST = "best"

_MOST_STEPS = 100

Scores = NDArray[np.float64]
Talking = NDArray[np.bool_]


class Area(NamedTuple):
    attack: str
    messages: int
    auc: Estimate
    talking: int
    silent: int
    chosen: str = ""
    """The attack that did best on the training runs. On the others, a rival may do better."""


def auc(scores: Scores, talking: Talking) -> Estimate:
    """The chance that a talking pair outscores a silent pair of another run.

    `scores` has a row for each run, and `talking` says which columns talk. The 95% interval is
    DeLong's, and takes trials to be independent. Pairs that share a provider are not quite, so
    away from 0.5 it may be a little narrow. It cannot be narrower than the rule of three allows,
    which matters where every talking pair outscores every silent one.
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
    """Scores for all runs. Each of those that it learns from is scored by the others alone."""

    def scores(known: Scores, unknown: Scores) -> Scores:
        features = known.reshape(-1, known.shape[-1])
        return logistic_regression(features, np.tile(talking, len(known)), unknown)

    known = counts[:learnt]
    crossed = [scores(np.delete(known, run, axis=0), known[run]) for run in range(learnt)]
    return np.vstack([*crossed, scores(known, counts[learnt:])])


def logistic_regression(features: Scores, labels: Talking, unknown: Scores) -> Scores:
    """The log odds of `unknown`, learnt from standardised `features` by Newton's method.

    Each weight but the intercept's costs half its square, which keeps the weights finite where the
    classes do not overlap.
    """
    mean, spread = features.mean(axis=0), features.std(axis=0)
    spread[np.isclose(spread, 0)] = 1
    known = np.column_stack([(features - mean) / spread, np.ones(len(features))])
    penalty = np.append(np.ones(len(mean)), 0)
    weights = np.zeros(len(penalty))
    for _ in range(_MOST_STEPS):
        chance = expit(known @ weights)
        curvature = (known.T * chance * (1 - chance)) @ known + np.diag(penalty)
        step = np.linalg.solve(curvature, known.T @ (chance - labels) + penalty * weights)
        weights -= step
        if np.abs(step).max() < 1e-9:
            break
    return np.asarray((unknown - mean) / spread @ weights[:-1] + weights[-1])
