"""Runs the built-in strategies."""

from collections.abc import Sequence
from random import Random

from ._steps import PathBuffer, Rule
from ._strategies import choose_path, finish_back, start_back
from ._trees import Routes


class PathSearch:
    """Interpreted. `compiled.paths` has the one that a busy provider uses."""

    def __init__(self, rule: Rule, rng: Random) -> None:
        self._rule = rule
        self._rng = rng
        self._buffers: dict[int, tuple[PathBuffer, PathBuffer]] = {}

    def choose(
        self, routes: Routes, source: int, destination: int, due: Sequence[int], avoid: bytearray
    ) -> tuple[PathBuffer, int]:
        """What `choose_path` found, and its number of segments."""
        path, spare = self.room_for(routes)
        ends = source, destination
        return path, choose_path(routes, self._rule, *ends, due, avoid, path, spare, self._rng)

    def back(
        self, routes: Routes, trusted: Routes, source: int, destination: int
    ) -> tuple[PathBuffer, int, int]:
        """A way back, the place of its first mix, and its segments. Later mixes are `trusted`."""
        path, _ = self.room_for(routes)
        if not (first := start_back(routes, self._rule, source, path, self._rng)):
            return path, 0, 0
        return path, first, finish_back(trusted, self._rule, destination, path, first, self._rng)

    def room_for(self, routes: Routes) -> tuple[PathBuffer, PathBuffer]:
        """The next search overwrites them."""
        if (count := routes.satellites) not in self._buffers:
            self._buffers = {
                count: (PathBuffer.blank(self._rule, count), PathBuffer.blank(self._rule, count))
            }
        return self._buffers[count]
