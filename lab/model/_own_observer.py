"""A user's own observer: what it is shown of a run, and the scores that it may return."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import quoted
from orbitmix.plugins import OBSERVER, load

from ._arrays import Mask
from ._trace import Trace
from ._traffic import Kind

_MOST_SCORES = 100
_NAME = re.compile(r"(?!(run|runs|run_s|.*_ci95)\Z)[A-Za-z]\w{0,63}", re.ASCII)


@dataclass(frozen=True, eq=False)
class Observed:
    """The truth of a run. Users' observers depend on it: see docs/reference/plugins.md.

    Its arrays are copies, since other runs share the trace.
    """

    seconds: float
    satellites: int
    providers: int
    corrupt: Mask
    _trace: Trace

    @cached_property
    def packets(self) -> dict[str, NDArray[Any]]:
        trace = self._trace
        return {
            "source": trace.traffic.source.astype(np.int64),
            "destination": trace.traffic.destination.astype(np.int64),
            "kind": np.array([kind.name.lower() for kind in Kind])[trace.traffic.kind],
            "sent_s": trace.out_s[:, 0].copy(),
            "arrived_s": trace.in_s[:, -1].copy(),
        }

    @cached_property
    def visits(self) -> dict[str, NDArray[Any]]:
        trace = self._trace
        packet, stop = cells = np.nonzero(trace.in_s <= trace.out_s)
        return {
            "packet": packet,
            "stop": stop,
            "mix": trace.stops[cells].astype(np.int64),
            "in_s": trace.in_s[cells],
            "out_s": trace.out_s[cells],
        }


def own_scores(name: str, observed: Observed, taken: Collection[str]) -> dict[str, float]:
    observer = load(OBSERVER, name)
    result = observer(observed)
    if not isinstance(result, Mapping) or not 0 < len(result) <= _MOST_SCORES:
        raise observer.nonsense(result, f'a dict of 1 to {_MOST_SCORES} scores, as {{"hits": 0.5}}')
    scores = {}
    for key, value in result.items():
        if not (isinstance(key, str) and _NAME.fullmatch(key)) or key in taken:
            raise observer.error(
                f"named a score {quoted(key)}: use letters, digits and _, and no name that the "
                "lab's tables already have"
            )
        number = observer.numbers(float(value) if isinstance(value, bool | np.bool_) else value)
        if number is None or number.shape or math.isinf(number):
            raise observer.nonsense(value, f"a finite number for {key}, or NaN for no score")
        scores[str(key)] = float(number)
    return scores
