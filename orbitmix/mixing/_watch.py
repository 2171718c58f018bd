"""Tells ordinary link loss from a satellite that drops packets, by which loops come back.

Link loss is estimated from all loops, so a loop of a given length has an expected chance to return.
Each satellite has two running scores, one for the loops it mixed and one for all that crossed it:
the log-likelihood ratio of "it drops most packets" to "it is honest", never below zero (Page's
CUSUM). Some loops are probes of the highest scores. A probe that mixes at a satellite tests both of
its scores, and one that only crosses it tests the second, which tells a mix that drops packets from
one that is dead or lies behind a dead one. Once a satellite is named, loops lost through it count
against nobody else.

An overloaded machine loses loops too, and delays those that it does not lose. So a loss counts only
once a later loop has come back on time, and none that was due about then came back late.
Snapshot routing and a sudden rise in link loss can still get an honest satellite named.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from orbitmix.routes import Path

_NAMED_AT = 21.0  # An honest satellite gets here less than once in 10^9 loops through it.
_CLEARED_AT = 10.0
_HIGHEST_NAMED = 24.0  # So that a satellite that mends its ways is soon cleared.
_TOO_CLOSE_TO_TELL = 6.0  # Link loss alone seldom gives a satellite such a head start.
_OVERWHELMING = 3 * _NAMED_AT
_MIX_WORTH_A_PROBE = 0.5
_CROSSING_WORTH_A_PROBE = 6.0  # Higher, because a loop crosses ten satellites for each that mixes.
_DOUBTFUL_MIX = 4.0
_PROBES_AT_ONCE = 6
_PROBES_AT_ONCE_NAMED = 3
_PASSED_BY_DROPPER = 0.25
_LEAST_LOSS = 0.05  # Even on perfect links, one lost loop proves little.
_FORGOTTEN_AFTER_S = 600.0
_HISTORY = 300
_ENOUGH_HISTORY = 30
_SILENCE = 60  # Loops lost in a row; at 5% link loss, a chance of one in a million.
_LOSSES_IN_A_ROW = 4  # Any more have one cause, and are no further evidence against a satellite.
_TIMELY_AFTER_LATE = 4
_OFTEN, _LATENESS_HISTORY = 6, 30  # More than one mix can delay, of the loops that come back.


class Suspect(NamedTuple):
    satellite: int
    as_mix: bool
    """Of dropping what it should mix; otherwise, of passing nothing at all."""


class LoopOutcome(NamedTuple):
    path: Path
    returned: bool
    late: bool = False
    is_probe: bool = False


class LoopWatch:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._history: deque[tuple[int, bool]] = deque(maxlen=_HISTORY)  # Links, and returned.
        self._survival = 1.0
        self._loops = 0
        self._lost_in_a_row = 0
        self._unexplained: deque[LoopOutcome] = deque(maxlen=_SILENCE)
        self._lately_late: deque[bool] = deque(maxlen=_LATENESS_HISTORY)  # The latest first.
        self._scores: dict[Suspect, float] = {}
        self._named: dict[Suspect, float] = {}  # And when a loop was last lost through it.

    @property
    def link_loss(self) -> float:
        return 1 - self._survival

    @property
    def named(self) -> list[Suspect]:
        """Those that the alarms name, the earliest first."""
        return list(self._named)

    def meets_named(self, path: Path) -> bool:
        return any(
            satellite in (path.mixes if as_mix else path.satellites)
            for satellite, as_mix in self._named
        )

    def record(self, outcome: LoopOutcome, now_s: float) -> None:
        """In the order in which the loops were due."""
        self._lost_in_a_row = 0 if outcome.returned else self._lost_in_a_row + 1
        if not outcome.returned:
            self._unexplained.append(outcome)
            return
        if not outcome.is_probe:
            self._lately_late.appendleft(outcome.late)
        if any(islice(self._lately_late, _TIMELY_AFTER_LATE)) or sum(self._lately_late) >= _OFTEN:
            self._unexplained.clear()
        else:
            lost = list(self._unexplained)
            self._unexplained.clear()
            for each in lost[:-_LOSSES_IN_A_ROW]:
                self._remember(each)
            for each in *lost[-_LOSSES_IN_A_ROW:], outcome:
                self._weigh(each, now_s)

    def note_overdue(self) -> None:
        """A loop has come back after it was recorded as lost."""
        self._lately_late.appendleft(True)

    def _weigh(self, outcome: LoopOutcome, now_s: float) -> None:
        path, returned = outcome.path, outcome.returned
        involved: set[Suspect] = set()
        if self._scores or self._named or not returned:  # Or else there is nobody to clear.
            involved = {Suspect(satellite, False) for satellite in path.satellites}
            involved |= {Suspect(mix, True) for mix in path.mixes}
        named = involved & self._named.keys()
        links = len(path.nodes) - 1
        # A loss through two that are named counts against neither, so an honest one can be cleared.
        ambiguous = not returned and len({suspect.satellite for suspect in named}) > 1
        if len(self._history) >= _ENOUGH_HISTORY and not ambiguous:
            self._score(involved if returned else named or involved, links, returned)
        if not returned:
            self._named |= dict.fromkeys(named, now_s)
        self._clear(now_s)
        if not (returned or named):
            self._name(now_s)
        if not named:
            self._remember(outcome)

    def _remember(self, outcome: LoopOutcome) -> None:
        if not outcome.is_probe:
            self._history.append((len(outcome.path.nodes) - 1, outcome.returned))
            self._loops += 1
            if self._loops % 10 == 0:
                self._estimate_survival()

    def worth_probing(self, under_way: Counter[Suspect]) -> list[Suspect]:
        """Those that need more evidence than the probes `under_way` will bring, most urgent first.

        While a crossing scores nearly as high as a mix, it comes first: only its probes can part
        the two.
        """
        urgency = {}
        for suspect, score in self._scores.items():
            most = _PROBES_AT_ONCE_NAMED if suspect in self._named else min(score, _PROBES_AT_ONCE)
            least = _MIX_WORTH_A_PROBE if suspect.as_mix else _CROSSING_WORTH_A_PROBE
            if score >= least and under_way[suspect] < most:
                urgency[suspect] = score if suspect.as_mix else score + _TOO_CLOSE_TO_TELL
        return sorted(urgency, key=lambda suspect: -urgency[suspect])

    def doubtful_mixes(self) -> list[int]:
        """Those that would spoil a probe of anything else, the worst first."""
        scores = {s.satellite: score for s, score in self._scores.items() if s.as_mix}
        return sorted((m for m in scores if scores[m] >= _DOUBTFUL_MIX), key=lambda m: -scores[m])

    def alarms(self) -> list[str]:
        if self._lost_in_a_row >= _SILENCE:
            return [
                "no loops come back: this node's traffic is being blocked, or its links are down"
            ]
        alarms = []
        for as_mix, charge in (True, "a mix drops packets"), (False, "traffic is blocked"):
            if satellites := sorted(s.satellite for s in self._named if s.as_mix == as_mix):
                names = ", ".join(self._names[satellite] for satellite in satellites)
                alarms.append(f"more loops are lost than link loss explains: {charge} at {names}")
        return alarms

    def _score(self, suspects: set[Suspect], links: int, returned: bool) -> None:
        expected = min(self._survival**links, 1 - _LEAST_LOSS)
        lost_ratio = (1 - _PASSED_BY_DROPPER * expected) / (1 - expected)
        evidence = math.log(_PASSED_BY_DROPPER if returned else lost_ratio)
        for suspect in suspects:
            score = self._scores.pop(suspect, 0.0) + evidence
            if score > 0:
                named = suspect in self._named
                self._scores[suspect] = min(score, _HIGHEST_NAMED) if named else score

    def _clear(self, now_s: float) -> None:
        for suspect, lost_s in list(self._named.items()):
            if self._scores.get(suspect, 0.0) < _CLEARED_AT or now_s - lost_s > _FORGOTTEN_AFTER_S:
                del self._named[suspect]
                self._scores.pop(suspect, None)

    def _name(self, now_s: float) -> None:
        """Waits for one clear suspect, unless the evidence of some fault is overwhelming."""
        scores = {s: score for s, score in self._scores.items() if s not in self._named}
        if (top := max(scores.values(), default=0.0)) < _NAMED_AT:
            return
        leaders = [s for s, score in scores.items() if score >= top - _TOO_CLOSE_TO_TELL]
        # No loop may be able to cross one of two neighbours without the other.
        neighbours = len(leaders) == 2 and not any(suspect.as_mix for suspect in leaders)
        if len(leaders) == 1 or neighbours or top >= _OVERWHELMING:
            self._named |= dict.fromkeys(sorted(leaders), now_s)
            self._scores = {s: min(self._scores[s], _HIGHEST_NAMED) for s in self._named}

    def _estimate_survival(self) -> None:
        """The chance to survive one link at which as many loops would return as did."""
        returned = sum(back for _, back in self._history)
        lengths = Counter(links for links, _ in self._history).items()
        low, high = 0.0, 1.0
        for _ in range(16):
            middle = (low + high) / 2
            expected = sum(loops * middle**links for links, loops in lengths)
            low, high = (middle, high) if expected < returned else (low, middle)
        self._survival = high
