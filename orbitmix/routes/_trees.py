"""Route trees: how they are packed into table records, and what a sender knows from them."""

import copy
from collections import deque
from collections.abc import Container, Iterator, Mapping, Sequence, Set
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray

Tree = Sequence[int]
"""For each satellite, the next one towards the root; see `build_trees`."""

_DERIVED_TREES = 1024
_CACHED_PAIRS = 4096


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
    return memoryview(np.minimum(np.packbits(bits).view(">u2"), satellites).astype(np.uint16).data)


class Routes:
    """The mixes of one epoch, and as many of its trees as a sender has looked up."""

    def __init__(self, satellites: int, mean_delay_s: Mapping[int, float]) -> None:
        self.satellites = satellites
        self.mean_delay_s = mean_delay_s
        self.mixes = list(mean_delay_s)
        self.trees: dict[int, Tree] = {}
        self._derived: dict[int, Tree] = {}
        self._neighbours: list[list[int]] | None = None
        self._nearest: dict[int, list[int]] = {}
        self._contacts: dict[int, list[int]] = {}
        self._shortest: dict[tuple[int, int], list[list[tuple[int, bool]]]] = {}

    def add(self, root: int, tree: Tree) -> None:
        self.trees[root] = tree
        self._derived.clear()
        self._nearest.clear()
        self._neighbours = None
        self._contacts.pop(root, None)
        self._shortest.clear()

    def without(self, mixes: Set[int]) -> "Routes":
        """The same routes, on which `mixes` only switch. It holds until a tree is added."""
        if mixes.isdisjoint(self.mixes):
            return self
        self._known_links()  # So that they are worked out once, and shared.
        fewer = copy.copy(self)
        fewer.mean_delay_s = {m: s for m, s in self.mean_delay_s.items() if m not in mixes}
        fewer.mixes, fewer._nearest = list(fewer.mean_delay_s), {}
        return fewer

    def contacts(self, provider: int) -> list[int]:
        """The satellites that `provider` has a ground link to."""
        if provider not in self._contacts:
            linked = np.asarray(self.trees[provider]) == np.arange(self.satellites)
            self._contacts[provider] = np.flatnonzero(linked).tolist()
        return self._contacts[provider]

    def shortest(self, source: int, destination: int) -> Iterator[list[list[int]]]:
        """The shortest route through each ground contact of either end, in groups by length."""

        def through(way: tuple[int, bool]) -> list[int]:
            contact, up = way
            route = self.route(contact, destination if up else source)
            if route is None:
                return []
            return [source, *route] if up else [*reversed(route), destination]

        if (source, destination) not in self._shortest:
            ways = [(contact, True) for contact in self.contacts(source)]
            ways += [(contact, False) for contact in self.contacts(destination)]
            size = {way: len(through(way)) for way in ways}
            ways = sorted(filter(size.get, ways), key=size.__getitem__)
            if len(self._shortest) >= _CACHED_PAIRS:
                self._shortest.clear()
            self._shortest[source, destination] = [list(g) for _, g in groupby(ways, size.get)]
        for group in self._shortest[source, destination]:
            yield [through(way) for way in group]

    def route(self, satellite: int, root: int) -> list[int] | None:
        """The nodes from `satellite` to `root`, both included; None if there is no way."""
        tree = self.trees.get(root) or self._derive(root)
        nowhere = self.satellites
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

    def nearest_mix(self, satellite: int, taken: Container[int]) -> int | None:
        known = self._nearest.setdefault(satellite, [])
        for mix in known:
            if mix not in taken:
                return mix
        for mix in islice(self._mixes_around(satellite), len(known), None):
            known.append(mix)
            if mix not in taken:
                return mix
        return None

    def _mixes_around(self, satellite: int) -> Iterator[int]:
        neighbours = self._known_links()
        seen, front = {satellite}, deque([satellite])
        while front:
            node = front.popleft()
            if node in self.mean_delay_s:
                yield node
            for other in neighbours[node]:
                if other not in seen:
                    seen.add(other)
                    front.append(other)

    def _derive(self, root: int) -> Tree:
        """A tree to a mix whose record was not looked up, over the links that other trees use."""
        if root not in self._derived:
            neighbours, nowhere = self._known_links(), self.satellites
            tree = [nowhere] * nowhere
            tree[root] = root
            reached = [root]
            for node in reached:
                for other in neighbours[node]:
                    if tree[other] == nowhere:
                        tree[other] = node
                        reached.append(other)
            if len(self._derived) >= _DERIVED_TREES:
                self._derived.clear()
            self._derived[root] = np.array(tree, dtype=np.uint16).data
        return self._derived[root]

    def _known_links(self) -> list[list[int]]:
        if self._neighbours is None:
            parents = np.array([np.asarray(tree) for tree in self.trees.values()], dtype=np.int64)
            children = np.broadcast_to(np.arange(self.satellites), parents.shape)
            real = (parents != children) & (parents != self.satellites)
            a, b = parents[real], children[real]
            self._neighbours = [[] for _ in range(self.satellites)]
            for link in np.unique(np.concatenate([a << 16 | b, b << 16 | a])).tolist():
                self._neighbours[link >> 16].append(link & 0xFFFF)
        return self._neighbours
