"""Runs the built-in strategies."""

from collections.abc import Sequence
from random import Random

from ._drafts import Draft, Rule
from ._strategies import choose_path, finish_back, start_back
from ._trees import Routes


class PathSearch:
    """Interpreted. `compiled.paths` has the one that a busy provider uses."""

    def __init__(self, rule: Rule, rng: Random) -> None:
        self._rule = rule
        self._rng = rng
        self._drafts: dict[int, tuple[Draft, Draft]] = {}

    def choose(
        self, routes: Routes, source: int, destination: int, due: Sequence[int], avoid: bytearray
    ) -> tuple[Draft, int]:
        """What `choose_path` found, and its number of segments."""
        draft, spare = self.room_for(routes)
        ends = source, destination
        return draft, choose_path(routes, self._rule, *ends, due, avoid, draft, spare, self._rng)

    def back(
        self, routes: Routes, trusted: Routes, source: int, destination: int
    ) -> tuple[Draft, int, int]:
        """A way back, the place of its first mix, and its segments. Later mixes are `trusted`."""
        draft, _ = self.room_for(routes)
        if not (first := start_back(routes, self._rule, source, draft, self._rng)):
            return draft, 0, 0
        return draft, first, finish_back(trusted, self._rule, destination, draft, first, self._rng)

    def room_for(self, routes: Routes) -> tuple[Draft, Draft]:
        """The next search overwrites them."""
        if (count := routes.satellites) not in self._drafts:
            self._drafts = {count: (Draft.blank(self._rule, count), Draft.blank(self._rule, count))}
        return self._drafts[count]
