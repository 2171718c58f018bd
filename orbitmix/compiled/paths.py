"""Compiles the search for paths, for a busy provider. From the same draws it finds the same."""

from collections.abc import Sequence
from random import Random
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.compilable import COMPILABLE
from orbitmix.routes import (
    WAYPOINT,
    PathBuffer,
    PathSearch,
    RouteArrays,
    Routes,
    Rule,
    choose_path,
    derive_tree,
    finish_back,
    start_back,
)

from .jit import checked_copies, kernel, method_of

_MOST_ENTRIES = 2_000_000  # In one of an epoch's arrays. Python works out only what it needs.
_MOST_STEPS = 30_000_000  # To derive their trees, while the whole process waits.
_MOST_DRAWS = 2048  # Of one search by waypoint: one for each mix, or some 500.
_WORD_BYTES, _WORD_BITS, _FLOAT_BITS = 8, 64, 53

_checked = checked_copies(COMPILABLE)
_choose_path, _derive_tree = _checked[choose_path], _checked[derive_tree]
_start_back, _finish_back = _checked[start_back], _checked[finish_back]


class _Draws(NamedTuple):
    """A kernel's `Uniform`: draws that were made before it was called."""

    words: NDArray[np.uint64]
    used: NDArray[np.int64]


@method_of(_Draws, "random")
def _random(draws: _Draws) -> float:
    draws.used[0] += 1
    return float(draws.words[draws.used[0] - 1] >> _WORD_BITS - _FLOAT_BITS) / (1 << _FLOAT_BITS)


def _blank(rule: Rule, satellites: int) -> PathBuffer:
    arrays: list[Any] = [
        np.array(buffer, np.int64) for buffer in PathBuffer.blank(rule, satellites)
    ]
    return PathBuffer(*arrays)


_RULE, _NO_HOPS = Rule(0, 0, 0, 0, 0), np.zeros((0, 1), np.uint16)
_ROUTES = RouteArrays.of([0], [0], np.zeros((1, 1), np.uint16), _NO_HOPS, np.zeros((0, 2), int))
_PATH, _DRAWS = _blank(_RULE, 1), _Draws(np.zeros(1, np.uint64), np.zeros(1, np.int64))


@kernel(_ROUTES, _RULE, 0, 0, _ROUTES.mixes, _ROUTES.is_mix.view(np.uint8), _PATH, _PATH, _DRAWS)
def _choose(
    routes: Any,
    rule: Rule,
    source: int,
    destination: int,
    due: Any,
    avoid: Any,
    path: PathBuffer,
    spare: PathBuffer,
    draws: _Draws,
) -> int:
    return int(_choose_path(routes, rule, source, destination, due, avoid, path, spare, draws))


@kernel(_ROUTES, _RULE, 0, 0, _PATH, _DRAWS)
def _back(
    routes: Any, rule: Rule, source: int, destination: int, path: PathBuffer, draws: _Draws
) -> tuple[int, int]:
    first = _start_back(routes, rule, source, path, draws)
    return first, _finish_back(routes, rule, destination, path, first, draws) if first else 0


@kernel(_ROUTES, 0, _PATH)
def _derive(routes: Any, root: int, path: PathBuffer) -> None:
    _derive_tree(routes, root, routes.tree_to[routes.row_of[root]], path.options)


class CompiledSearch(PathSearch):
    """It leaves to Python other strategies than `waypoint`, huge networks and shunned mixes."""

    def __init__(self, rule: Rule, rng: Random) -> None:
        super().__init__(rule, rng)
        room = 2 * _MOST_DRAWS
        self._draws = _Draws(np.zeros(room, np.uint64), np.array([room]))
        self._path = self._spare = self._found = _blank(rule, 0)

    def choose(
        self, routes: Routes, source: int, destination: int, due: Sequence[int], avoid: bytearray
    ) -> tuple[PathBuffer, int]:
        if not self._takes(routes):
            return super().choose(routes, source, destination, due, avoid)
        lists = np.array(due, np.int32), np.frombuffer(avoid, np.uint8)
        ends, path = (source, destination), self._path
        segments = _choose(routes.arrays, self._rule, *ends, *lists, path, self._spare, self._draws)
        return self._found, segments

    def back(
        self, routes: Routes, trusted: Routes, source: int, destination: int
    ) -> tuple[PathBuffer, int, int]:
        if trusted is not routes or not self._takes(routes):
            return super().back(routes, trusted, source, destination)
        found = _back(routes.arrays, self._rule, source, destination, self._path, self._draws)
        return self._found, *found

    def _takes(self, routes: Routes) -> bool:
        """If so, it is ready for one search."""
        if self._rule.strategy != WAYPOINT:
            return False
        if len(self._path.marks) != routes.satellites + 1:
            self._path, self._spare = (_blank(self._rule, routes.satellites) for _ in range(2))
            views: list[Any] = [np.asarray(buffer).data for buffer in self._path]
            self._found = PathBuffer(*views)  # Which give Python's own integers.
        if routes.arrays is None and routes.is_whole:
            routes.arrays = self._arrays_of(routes)
        if routes.arrays is None or routes.arrays is _ROUTES:
            return False
        words, used = self._draws
        if (count := used.item()) > _MOST_DRAWS:
            words[:count] = np.frombuffer(self._rng.randbytes(count * _WORD_BYTES), np.uint64)
            used[0] = 0
        return True

    def _arrays_of(self, routes: Routes) -> RouteArrays:
        """The example stands for arrays that would take too much room or time."""
        lacking = [mix for mix in routes.mixes if mix not in routes.trees]
        roots, satellites = [*routes.trees, *lacking], routes.satellites
        if len(roots) * satellites > _MOST_ENTRIES:
            return _ROUTES
        links = routes.links()
        linked = np.bincount(links.ravel(), minlength=1).max() * max(satellites, *roots)
        if linked > _MOST_ENTRIES or linked * len(lacking) > _MOST_STEPS:
            return _ROUTES
        trees = np.full((len(roots), satellites), satellites, np.uint16)
        trees[: len(routes.trees)] = [np.asarray(tree) for tree in routes.trees.values()]
        arrays = RouteArrays.of(routes.mixes, roots, trees, _NO_HOPS, links)
        for mix in lacking:
            _derive(arrays, mix, self._path)
        return arrays
