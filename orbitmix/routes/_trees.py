"""Route trees: how they are packed into table records, and what a sender knows from them."""

import copy
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence, Set
from typing import TypeVar
from weakref import proxy

import numpy as np
from numpy.typing import NDArray

from ._arrays import RouteArrays
from ._graph import Pairs, link_keys
from ._steps import derive_tree, no_nearby

T = TypeVar("T")

Tree = Sequence[int]
"""For each satellite, the next one towards the root; see `build_trees`."""

NO_WAY = 0xFFFF

_DERIVED_TREES = 1024


def tree_bytes(satellites: int) -> int:
    return (satellites * satellites.bit_length() + 7) // 8


def pack_tree(tree: NDArray[np.uint16]) -> bytes:
    bits = np.unpackbits(tree.astype(">u2").view(np.uint8)).reshape(-1, 16)
    return np.packbits(bits[:, -len(tree).bit_length() :]).tobytes()


def unpack_tree(record: bytes, satellites: int) -> Tree:
    width = satellites.bit_length()
    bits = np.zeros((satellites, 16), dtype=np.uint8)
    packed = np.unpackbits(np.frombuffer(record, dtype=np.uint8), count=satellites * width)
    bits[:, -width:] = packed.reshape(satellites, width)
    tree = np.minimum(np.packbits(bits).view(">u2"), satellites).astype(np.uint16)
    return array("H", tree.tobytes())  # Much quicker to index than a view.


def pack_links(links: Pairs) -> bytes:
    return np.sort(link_keys(links)).astype(">u4").tobytes()


def unpack_links(packed: bytes) -> Pairs:
    return np.frombuffer(packed, ">u2", len(packed) // 4 * 2).astype(np.int64).reshape(-1, 2)


def count_hops(trees: NDArray[np.uint16], roots: Sequence[int]) -> NDArray[np.uint16]:
    """For each tree, the links from each satellite to its root, or `NO_WAY`."""
    satellites = trees.shape[1]
    own, row = np.arange(satellites), satellites * np.arange(len(trees))[:, None]
    ends = trees == own
    ahead = (np.where(trees == satellites, own, trees) + row).ravel()
    hops = (~ends).ravel().astype(np.int64)
    for _ in range(satellites.bit_length()):  # Each round doubles the stretch that `hops` covers.
        hops += hops[ahead]
        ahead, before = ahead[ahead], ahead
        if np.array_equal(ahead, before):
            break
    hops += ahead != np.repeat(np.array(roots)[:, None] + row, satellites)  # The ground link.
    return np.where(ends.ravel()[ahead], hops, NO_WAY).astype(np.uint16).reshape(trees.shape)


class _Memo(dict[int, T]):
    """Works a node's entry out when it is first asked for."""

    def __init__(self, work_out: Callable[[int], T], most: int = NO_WAY) -> None:
        self._work_out = work_out
        self._most = most

    def __missing__(self, node: int) -> T:
        if len(self) >= self._most:
            self.clear()
        self[node] = entry = self._work_out(node)
        return entry


class Routes:
    """The mixes of one epoch, and as many of its trees as a sender has looked up.

    It is a `RouteTable`. The links are those given, or else those that the trees use.
    """

    def __init__(
        self, satellites: int, mean_delay_s: Mapping[int, float], links: Pairs | None = None
    ) -> None:
        self.satellites = satellites
        self.trees: dict[int, Tree] = {}
        self._links = links
        self._whole: Routes | None = None
        self._neighbours: list[list[int]] = []
        self._set_mixes(mean_delay_s)
        self.row_of = range(NO_WAY)
        me = proxy(self)  # So that an epoch's tables are freed as soon as it is dropped.
        self.tree_to = _Memo[Tree](
            lambda root: me.trees.get(root) or me._derive(root), _DERIVED_TREES
        )
        self.hops_to = _Memo[Sequence[int]](lambda root: me._hops(root), _DERIVED_TREES)
        self.linked = _Memo[list[int]](lambda node: me._linked(node))

    def _set_mixes(self, mean_delay_s: Mapping[int, float]) -> None:
        self.mean_delay_s = mean_delay_s
        self.mixes = list(mean_delay_s)
        self.is_mix = bytearray(self.satellites)
        for mix in self.mixes:
            self.is_mix[mix] = True
        self.nearby = defaultdict[int, list[int]](no_nearby)
        self.arrays: RouteArrays | None = None
        """Where a compiled chooser keeps them, for as long as they are true."""

    def add(self, root: int, tree: Tree) -> None:
        self.trees[root] = tree
        for table in self.tree_to, self.hops_to, self.linked, self.nearby:
            table.clear()
        if self._links is None:
            self._neighbours = []
        self.arrays = None

    def without(self, mixes: Set[int]) -> "Routes":
        """The same routes, on which `mixes` only switch. It holds until a tree is added."""
        if not mixes or mixes.isdisjoint(self.mixes):
            return self
        fewer = copy.copy(self)
        fewer._set_mixes({m: s for m, s in self.mean_delay_s.items() if m not in mixes})
        fewer._whole = self  # Which works out the tables that the two share.
        return fewer

    @property
    def is_whole(self) -> bool:
        """It did not come from `without`."""
        return self._whole is None

    def lists_links_of(self, tree: Tree) -> bool:
        """False if links were given, and `tree` uses another."""
        if self._links is None:
            return True
        used = link_keys(_links_of(np.asarray(tree)[None]))
        return bool(np.isin(used, link_keys(self._links)).all())

    def links(self) -> Pairs:
        """Those between satellites, each once and in order, with the lower node first."""
        links = self._links
        if links is None:
            links = _links_of(np.array([np.asarray(tree) for tree in self.trees.values()]))
        keys = np.sort(link_keys(np.sort(links)))
        keys = keys[np.diff(keys, prepend=-1) != 0]
        return np.column_stack([keys >> 16, keys & 0xFFFF])

    def contacts(self, provider: int) -> list[int]:
        """The satellites that `provider` has a ground link to."""
        return self.linked[provider]

    def route(self, satellite: int, root: int) -> list[int] | None:
        """The nodes from `satellite` to `root`, both included; None if there is no way."""
        tree, nowhere = self.tree_to[root], self.satellites
        nodes = [satellite]
        for _ in range(nowhere):  # Bounded, as a dishonest directory could send a cycle.
            parent = tree[satellite]
            if parent == satellite:
                if satellite != root:
                    nodes.append(root)
                return nodes
            if parent == nowhere:
                break
            nodes.append(satellite := parent)
        return None

    def _hops(self, root: int) -> Sequence[int]:
        return memoryview(count_hops(np.asarray(self.tree_to[root])[None], [root]).ravel().data)

    def _linked(self, node: int) -> list[int]:
        if node < self.satellites:
            return self._known_links()[node]
        return np.flatnonzero(np.asarray(self.trees[node]) == np.arange(self.satellites)).tolist()

    def _derive(self, root: int) -> Tree:
        tree = [self.satellites] * self.satellites
        derive_tree(self, root, tree, [0] * self.satellites)
        return array("H", tree)

    def _known_links(self) -> list[list[int]]:
        if not self._neighbours:
            self._neighbours = [[] for _ in range(self.satellites)]
            for low, high in self.links().tolist():
                self._neighbours[low].append(high)
                self._neighbours[high].append(low)
        return self._neighbours


def segment_between(routes: Routes, start: int, end: int, most_hops: int) -> list[int] | None:
    """The nodes after `start` on a shortest route to `end`, by a provider's tree or `start`'s."""
    if end >= routes.satellites:
        nodes = (
            routes.route(start, end) if end in routes.trees and start < routes.satellites else None
        )
    else:
        nodes = (routes.route(end, start) or [])[::-1]
    return nodes[1:] if nodes and 1 < len(nodes) <= most_hops + 1 else None


def _links_of(trees: NDArray[np.uint16]) -> Pairs:
    """The links between satellites that `trees` use, the lower node first, with repeats."""
    children, trees = np.broadcast_to(np.arange(trees.shape[1]), trees.shape), np.sort(trees, 0)
    real = (trees != children) & (trees != trees.shape[1])
    real[1:] &= trees[1:] != trees[:-1]  # Most trees share most links.
    a, b = trees[real], children[real]
    return np.column_stack([np.minimum(a, b), np.maximum(a, b)])
