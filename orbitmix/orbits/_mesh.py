"""Links within a sparse shell: one whose satellites are too far apart to see their own plane.

Links to the next plane alone would string such a shell into one long ring, or into several. So
the terminals that would have pointed fore and aft go to satellites of other planes that are always
in sight. They are tried in a fixed, shuffled order, which mixes near and far partners: the nearest
would make long routes, and any one offset for all can split an even shell into separate lattices.
"""

import numpy as np

from ._constellation import MeanOrbits
from ._earth import Ints, Mask
from ._layout import Shell, horizon_deg, separation_deg
from ._terminals import pair_greedily

# About one in fifteen is always in sight at 550 km.
_PARTNERS_TRIED = 128
# Room for what mean orbits leave out: eccentricity, and the wobbles within an orbit.
_SHARE_OF_HORIZON = 0.95


def is_sparse(shell: Shell) -> bool:
    return len(shell.planes) > 1 and 360 * len(shell.planes) / len(shell) >= horizon_deg(shell)


def mesh(shell: Shell, orbits: MeanOrbits, along: Ints, across: Ints, terminals: int) -> Ints:
    """Pairs for the terminals that `along` leaves free, in place of the grid's `across`."""
    members = np.sort(np.concatenate(shell.planes))
    # Unlike NumPy's newer generators, this one gives the same numbers in every version.
    drawn = np.random.RandomState(0).randint(len(members), size=_PARTNERS_TRIED * len(members))
    tried = np.column_stack([np.tile(members, _PARTNERS_TRIED), members[drawn]])
    tried = tried[_always_in_sight(tried, orbits, shell) & (tried[:, 0] != tried[:, 1])]
    steady = _always_in_sight(across, orbits, shell)
    ranked = np.sort(np.concatenate([along, across[steady], tried, across[~steady]]), axis=1)
    pairs, ranks = np.unique(ranked, axis=0, return_index=True)
    new = ranks >= len(along)
    free = terminals - np.bincount(along.ravel(), minlength=members[-1] + 1)
    return pair_greedily(pairs[new], ranks[new].astype(float), dict(enumerate(free.tolist())))


def _always_in_sight(pairs: Ints, orbits: MeanOrbits, shell: Shell) -> Mask:
    _, farthest_deg = separation_deg(shell, pairs, orbits)
    return farthest_deg < _SHARE_OF_HORIZON * horizon_deg(shell)
