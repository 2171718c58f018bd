"""Turns a sender's alarms into the mixes that its paths do without.

A path follows the trees of its two ends to a mix, so a satellite that blocks traffic is avoided by
leaving out the mixes that lie behind it. Whoever can drop loops can raise alarms, so only a share
of the mixes is ever left out. The first mix of a reply block is still drawn from them all, since
the far end could know a sender by the mixes that it never chose.
"""

from collections.abc import Sequence

from orbitmix.mixing import Suspect
from orbitmix.routes import Routes
from orbitmix.settings import Paths


def shunned_mixes(
    settings: Paths, routes: Routes, ends: Sequence[int], named: Sequence[Suspect]
) -> set[int]:
    """For paths between `ends`. Those `named` first go first, so new alarms displace no old one."""
    if not named:
        return set()
    mixes = len(routes.mixes)
    most = min(int(settings.max_shunned * mixes), mixes - settings.fewest_mixes - 1)
    legs: dict[int, set[int]] = {}
    if not all(suspect.as_mix for suspect in named):
        for mix in routes.mixes:
            legs[mix] = {node for end in ends for node in routes.route(mix, end) or ()}
    shunned: set[int] = set()
    for satellite, as_mix in named:
        if as_mix:
            more = {satellite} & routes.mean_delay_s.keys()
        else:
            more = {mix for mix, crossed in legs.items() if satellite in crossed}
        shunned.update(sorted(more - shunned)[: max(0, most - len(shunned))])
    return shunned
