"""The paper's experiments, ours beyond them, and a user's own."""

from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import is_file, stem

from ..sweeps import read_sweep
from ._beyond import ADVERSARY, LOAD, PREDICTION
from ._centrality import CENTRALITY
from ._churn import CHURN
from ._conversing import conversing
from ._curves import Drawing
from ._experiment import Claim, Experiment, Findings, of_sweep
from ._linking import LINKING
from ._naming import Naming, name_senders, residual_loss
from ._repair import REPAIR
from ._resilience import COMPROMISE, FEC_LOSS
from ._roc import best_observer
from ._set_ups import PAPER_MODEL, SET_UPS
from ._tradeoffs import BUFFER, DELAYS, FEC_ENTROPY, MIXING, PATHS
from ._verdicts import Check, Reading, Verdict

_PAPER = CHURN, CENTRALITY, FEC_LOSS, FEC_ENTROPY, DELAYS, PATHS, BUFFER, MIXING, COMPROMISE
EXPERIMENTS = {each.name: each for each in (*_PAPER, LOAD, ADVERSARY, LINKING, PREDICTION, REPAIR)}


def find_experiments(name: str) -> list[Experiment]:
    """What `name` stands for: all, one or more with commas between, or a sweep's file."""
    names = list(EXPERIMENTS) if name == "all" else name.split(",")
    if all(each in EXPERIMENTS for each in names):
        return [EXPERIMENTS[each] for each in dict.fromkeys(names)]
    if not is_file(path := Path(name)):
        raise InputError(
            f"no such experiment or sweep file: {quoted(name)}; try all, {', '.join(EXPERIMENTS)}"
        )
    title, sweep = read_sweep(path)
    return [
        of_sweep(
            stem(path) or "sweep",
            title,
            f"The sweep in {path.name}.",
            sweep,
            lambda _: [],
        )
    ]
