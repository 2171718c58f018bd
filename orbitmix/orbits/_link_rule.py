"""Links by a user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orbitmix.plugins import LINK_RULE, Pinned, load, receive, unpinned

from ._earth import Floats, Ints, lat_lon_deg

_BuiltIn = Callable[[str, float, Floats], Ints]
"""The links of the model with that name, at a time and for positions."""


@dataclass(frozen=True)
class LinkRule:
    """One version of the function, with its code, so that it can go to another process."""

    code: Pinned
    warnings = ()

    def __str__(self) -> str:
        return unpinned(self.code.name)

    def __repr__(self) -> str:
        return self.code.name


@dataclass(frozen=True, eq=False)
class Moment:
    """What a link rule is given. Users' rules depend on it: see docs/reference/plugins.md."""

    time_s: float
    names: list[str]
    _positions_km: Floats
    _built_in: _BuiltIn

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def positions_km(self) -> Floats:
        return self._positions_km.copy()

    @cached_property
    def lat_deg(self) -> Floats:
        return lat_lon_deg(self._positions_km)[0]

    @cached_property
    def lon_deg(self) -> Floats:
        return lat_lon_deg(self._positions_km)[1]

    def links(self, model: str) -> Ints:
        pairs = self._built_in(model, self.time_s, self._positions_km)
        return np.unique(np.sort(pairs, axis=1), axis=0)


class OwnLinks:
    avoids_earth = False

    def __init__(self, rule: LinkRule, names: list[str], built_in: _BuiltIn, most: int) -> None:
        receive([rule.code])
        self._rule = load(LINK_RULE, rule.code.name)
        self._names = names
        self._built_in = built_in
        self._most = most

    def links(self, time_s: float, positions_km: Floats) -> Ints:
        rule, count = self._rule, len(self._names)
        result = rule(Moment(time_s, list(self._names), positions_km, self._built_in))
        pairs = rule.numbers(result)
        if pairs is not None and not pairs.size:
            return np.empty((0, 2), np.int64)
        if pairs is None or pairs.dtype.kind == "f" or pairs.shape[1:] != (2,):
            raise rule.nonsense(result, "pairs of satellites' numbers, as [(0, 1), (1, 2)]")
        if len(pairs) > self._most:
            raise rule.error(f"gave {len(pairs):,} links, and the limit is {self._most:,}")
        wrong = ((pairs < 0) | (pairs >= count)).any(axis=1) | (pairs[:, 0] == pairs[:, 1])
        if wrong.any():
            a, b = pairs[wrong][0]
            raise rule.error(
                f"linked {a} to {b}, but a link joins two satellites from 0 to {count - 1}"
            )
        return pairs.astype(np.int64)
