"""Finds a frame another way to the end of its segment, when its next link is down.

A satellite knows which of its own links are up, and which links the orbits should give everywhere
else. It knows of no other fault. A provider knows only its own links.

Detours can bring together paths that their sender drew apart.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_DETOURS = 3
"""In one segment: a handover at each end and a fault between. So faults cannot bounce a frame."""
_TREES_KEPT = 64

_Tree = dict[int, tuple[int, int]]
"""For each node that is reached, the node before it and the links up to it."""


class Detours:
    """Holds for as long as no link changes."""

    def __init__(
        self,
        planned: NDArray[np.integer[Any]],
        satellites: int,
        depth: int,
        is_up: Callable[[int, int], bool],
    ) -> None:
        """A stack holds `depth` nodes. `is_up` is asked only of a node's own links."""
        self._planned = planned
        self._satellites = satellites
        self._depth = depth
        self._is_up = is_up
        self._trees: dict[tuple[int, int | None], _Tree] = {}

    def around(self, satellite: int, ahead: Sequence[int]) -> list[int] | None:
        """The nodes to pass instead of `ahead`, whose first is out of reach.

        That node itself may be what has failed, so it is avoided if it can be.
        """
        avoidable = len(ahead) > 1 and ahead[0] in self._neighbours.get(satellite, ())
        detour = self._rejoin(satellite, ahead, ahead[0]) if avoidable else None
        return detour or self._rejoin(satellite, ahead, None)

    def hand_over(self, contact: int, ahead: Sequence[int]) -> list[int] | None:
        """For a provider: up to `contact` instead, which will find the way on from there."""
        if contact in ahead:
            return list(ahead[ahead.index(contact) :])
        nodes = [contact, *(ahead[1:] or ahead)]
        return nodes if len(nodes) <= self._depth else None

    def _rejoin(self, satellite: int, ahead: Sequence[int], avoid: int | None) -> list[int] | None:
        """The shortest way that ends as `ahead` does, and of those the first to rejoin it."""
        tree = self._tree(satellite, avoid)
        ways = [
            (tree[node][1] + len(ahead) - 1 - at, at)
            for at, node in enumerate(ahead)
            if node in tree and node != satellite
        ]
        if not ways or min(ways)[0] > self._depth:
            return None
        at = min(ways)[1]
        back = [ahead[at]]
        while (before := tree[back[-1]][0]) != satellite:
            back.append(before)
        return [*reversed(back), *ahead[at + 1 :]]

    def _tree(self, root: int, avoid: int | None) -> _Tree:
        if (root, avoid) not in self._trees:
            tree, reached = {root: (root, 0)}, [root]
            for node in reached:
                for other in self._neighbours.get(node, ()):
                    usable = other not in tree and other != avoid
                    if usable and (node != root or self._is_up(root, other)):
                        tree[other] = node, tree[node][1] + 1
                        if other < self._satellites:  # No route passes through a provider.
                            reached.append(other)
            if len(self._trees) >= _TREES_KEPT:
                del self._trees[next(iter(self._trees))]
            self._trees[root, avoid] = tree
        return self._trees[root, avoid]

    @cached_property
    def _neighbours(self) -> dict[int, list[int]]:
        neighbours = defaultdict(list)
        for a, b in self._planned.tolist():
            neighbours[a].append(b)
            neighbours[b].append(a)
        return neighbours
