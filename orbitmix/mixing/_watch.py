"""Tells ordinary link loss from a satellite that drops packets, by which loops come back.

Link loss is estimated from all loops, so a loop of a given length has an expected chance to return.
Each satellite has two running scores, one for the loops it mixed and one for all that crossed it:
the log-likelihood ratio of "it drops most packets" to "it is honest", never below zero (Page's
CUSUM). Some loops are aimed at the highest scorer, which soon clears it or convicts it. Once a
satellite is named, loops lost through it count against nobody else.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from orbitmix.routes import Path

_NAMED_AT = 21.0  # An honest satellite gets here less than once in 10^9 loops through it.
_CLEARED_AT = 10.0
_HIGHEST = 26.0
_ALSO_SUSPECT_WITHIN = 3.0
_WORTH_A_PROBE = 1.5
_PASSED_BY_DROPPER = 0.1
_LEAST_LOSS = 0.05  # Even on perfect links, one lost loop proves little.
_FORGOTTEN_AFTER_S = 600.0
_HISTORY = 300
_ENOUGH_HISTORY = 30
_SILENCE = 60  # Loops lost in a row; at 5% link loss, a chance of one in a million.


class _Suspect(NamedTuple):
    satellite: int
    as_mix: bool


class LoopWatch:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._history: deque[tuple[int, bool]] = deque(maxlen=_HISTORY)  # Links, and returned.
        self._survival = 1.0
        self._loops = 0
        self._lost_in_a_row = 0
        self._scores: dict[_Suspect, float] = {}
        self._named: dict[_Suspect, float] = {}  # And when a loop was last lost through it.

    @property
    def link_loss(self) -> float:
        return 1 - self._survival

    def record(self, path: Path, returned: bool, aimed: bool, now_s: float) -> None:
        """Takes the outcome of one loop; `aimed` if its waypoint came from `worth_probing`."""
        involved = {_Suspect(satellite, False) for satellite in path.satellites}
        involved |= {_Suspect(mix, True) for mix in path.mixes}
        named = involved & self._named.keys()
        links = len(path.nodes) - 1
        self._lost_in_a_row = 0 if returned else self._lost_in_a_row + 1
        if len(self._history) >= _ENOUGH_HISTORY:
            self._score(involved if returned else named or involved, links, returned, now_s)
        if not (aimed or named):
            self._history.append((links, returned))
            self._loops += 1
            if self._loops % 10 == 0:
                self._estimate_survival()

    def worth_probing(self) -> list[int]:
        """The mixes that most need more evidence, those already named among them."""
        scores = {s.satellite: score for s, score in self._scores.items() if s.as_mix}
        named = [suspect.satellite for suspect in self._named]
        open_cases = [
            m for m, score in scores.items() if score >= _WORTH_A_PROBE and m not in named
        ]
        return named + sorted(open_cases, key=lambda mix: -scores[mix])[:2]

    def alarms(self) -> list[str]:
        if self._lost_in_a_row >= _SILENCE:
            return [
                "no loops come back: this node's traffic is being blocked, or its links are down"
            ]
        alarms = []
        mixes = {suspect.satellite for suspect in self._named if suspect.as_mix}
        others = {suspect.satellite for suspect in self._named} - mixes
        for satellites, charge in (mixes, "a mix drops packets"), (others, "traffic is blocked"):
            if satellites:
                names = ", ".join(self._names[satellite] for satellite in sorted(satellites))
                alarms.append(f"more loops are lost than link loss explains: {charge} at {names}")
        return alarms

    def _score(self, suspects: set[_Suspect], links: int, returned: bool, now_s: float) -> None:
        expected = min(self._survival**links, 1 - _LEAST_LOSS)
        lost_ratio = (1 - _PASSED_BY_DROPPER * expected) / (1 - expected)
        evidence = math.log(_PASSED_BY_DROPPER if returned else lost_ratio)
        scores = self._scores
        for suspect in suspects:
            score = min(scores.pop(suspect, 0.0) + evidence, _HIGHEST)
            if score > 0:
                scores[suspect] = score
            if suspect in self._named and not returned:
                self._named[suspect] = now_s
        for suspect, lost_s in list(self._named.items()):
            if scores.get(suspect, 0.0) < _CLEARED_AT or now_s - lost_s > _FORGOTTEN_AFTER_S:
                del self._named[suspect]
                scores.pop(suspect, None)
        unnamed = {s: scores.get(s, 0.0) for s in suspects if s not in self._named}
        if (top := max(unnamed.values(), default=0.0)) >= _NAMED_AT:
            self._name([s for s in unnamed if unnamed[s] >= top - _ALSO_SUSPECT_WITHIN], now_s)

    def _name(self, suspects: list[_Suspect], now_s: float) -> None:
        # Loops aimed at a mix all cross the same satellites on the way, which are not to blame.
        suspects = [suspect for suspect in suspects if suspect.as_mix] or suspects
        self._named |= dict.fromkeys(suspects, now_s)
        self._scores = {suspect: self._scores[suspect] for suspect in self._named}

    def _estimate_survival(self) -> None:
        """The chance to survive one link at which as many loops would return as did."""
        returned = sum(back for _, back in self._history)
        low, high = 0.0, 1.0
        for _ in range(16):
            middle = (low + high) / 2
            expected = sum(middle**links for links, _ in self._history)
            low, high = (middle, high) if expected < returned else (low, middle)
        self._survival = high
