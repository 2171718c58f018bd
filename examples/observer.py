"""An observer who guesses that each mix sends its packets on in the order in which they came.

It is a weak attack, and shows how often a mix fails to reorder. Its scores become measures.

    orbitmix lab paths --quick --set lab.observer=examples/observer.py:first_in_first_out
"""

import numpy as np


def first_in_first_out(run):
    """Attacks with what shows on the links, and then marks its guesses against the truth."""
    visits = run.visits
    arrivals = np.lexsort((visits["in_s"], visits["mix"]))
    departures = np.lexsort((visits["out_s"], visits["mix"]))

    # The nth packet to leave a mix is taken for the nth that reached it.
    right = np.empty(len(arrivals), dtype=bool)
    right[departures] = arrivals == departures
    right |= run.corrupt[visits["mix"]]

    packets = run.packets
    mistakes = np.bincount(visits["packet"][~right], minlength=len(packets["kind"]))
    judged = np.isin(packets["kind"], ["chunk", "drop"]) & ~np.isnan(packets["arrived_s"])
    if not judged.any():
        return {"followed_at_a_mix": np.nan, "followed_to_the_end": np.nan}
    return {
        "followed_at_a_mix": right.mean(),
        "followed_to_the_end": (mistakes[judged] == 0).mean(),
    }
