"""Tells from ground links alone whose users get messages. See docs/guides/simulate.md.

python examples/classifier.py OUT, where OUT holds several runs of `orbitmix simulate`
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_expit
from scipy.stats import mannwhitneyu

from orbitmix.simulation import read_table


def examples(run):
    """For each provider: what an observer sees, and whether messages were bound for it."""
    seen, messages, nodes = (read_table(run, name) for name in ("datagrams", "messages", "nodes"))
    providers = nodes["name"][nodes["role"] == "provider"]
    down = np.array([seen["bytes"][seen["to"] == name].sum() for name in providers])
    up = np.array([seen["bytes"][seen["from"] == name].sum() for name in providers])
    receiving = nodes["provider"][np.isin(nodes["name"], messages["recipient"])]
    features = np.column_stack([down / down.mean() - 1, up / up.mean() - 1])
    return features, np.isin(providers, receiving)


def stacked(runs):
    return [np.concatenate(part) for part in zip(*map(examples, runs), strict=True)]


def train(features, truth):
    """The weights of a logistic regression."""

    def cost(weights):
        scores = features @ weights[1:] + weights[0]
        return -log_expit(np.where(truth, scores, -scores)).sum() + 0.01 * weights @ weights

    return minimize(cost, np.zeros(1 + features.shape[1])).x[1:]


if __name__ == "__main__":
    runs = sorted(Path(sys.argv[1]).glob("seed-*"))
    weights = train(*stacked(runs[::2]))
    features, truth = stacked(runs[1::2])
    scores = features @ weights
    test = mannwhitneyu(scores[truth], scores[~truth], alternative="greater")
    auc = test.statistic / truth.sum() / (~truth).sum()
    print(f"AUC {auc:.2f} on {len(truth)} providers, {truth.sum()} receiving; p={test.pvalue:.2g}")
