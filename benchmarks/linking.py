"""How well the best observer of every link tells talking pairs from silent ones.

These are the trials of the lab's `linking` experiment, at the daemons' default settings on OneWeb.
There are ten providers, whose emptier pools help the observer more than fifty would. The observer
is chosen on some runs and scored on others.
"""

from orbitmix.lab.experiments import best_observer
from orbitmix.lab.model import Lab, Scenario, converse, load_sky
from orbitmix.settings import make_settings

MESSAGES, PROVIDERS = 1000, 10
TRAINING_RUNS = 3
HELD_OUT_RUNS = {True: 38, False: 3}  # An area near 1 varies far less than one near a half.


def figures() -> dict[str, float]:
    found = {}
    for name, strict in ("linking_auc", True), ("linking_auc_not_strict", False):
        fast = {"links": {"reroute": False}}  # No link fails, so the compiled model will do.
        settings = make_settings(fast, {} if strict else {"traffic": {"strict": False}})
        scenario, sky = (
            Scenario(settings, Lab(providers=PROVIDERS, seconds=1200)),
            load_sky(settings),
        )
        runs = [converse(sky, scenario, n) for n in range(TRAINING_RUNS + HELD_OUT_RUNS[strict])]
        area = best_observer(runs[:TRAINING_RUNS], runs[TRAINING_RUNS:], MESSAGES)
        found |= {name: area.mean, f"{name}_ci95": area.half_width}
    return found
