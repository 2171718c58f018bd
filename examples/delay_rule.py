"""A delay rule: a mix holds packets for longer the fewer it can expect.

A pool holds about its packet rate times its mean delay, so a quiet mix needs a longer delay to
hide a packet among as many others. Centrality stands in for the rate. Unlike the paper's
`centrality`, this rule keeps the average over the satellites at `mix.delay_s`.

    orbitmix lab paths --quick --set mix.delays=examples/delay_rule.py:even_pools
    orbitmix init net --set mix.delays=examples/delay_rule.py:even_pools
"""

import numpy as np

QUIETEST = 0.25
"""The rate of a mix that no shortest route passes, against one of average centrality."""


def even_pools(satellites):
    """Each satellite's mean delay in seconds, should it be drawn as a mix."""
    rate = QUIETEST + (1 - QUIETEST) * satellites.centrality
    # A mean delay must be within a factor of 20 of mix.delay_s, and their average not above it.
    factor = np.clip(1 / rate, 1 / 4, 4)
    return satellites.delay_s * factor / factor[satellites.can_mix].mean()
