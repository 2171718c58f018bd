"""The link rules under which the paper's claims about topology are judged."""

from ..sweeps import Sweep, grid

PAPER_MODEL = "range:1450"
"""The paper gives no rule. On its constellation, this one gives about its counts of routes."""

LINK_MODELS = (PAPER_MODEL, "grid")
BOTH_LINK_MODELS = Sweep(grid({"links.model": LINK_MODELS}), ())
