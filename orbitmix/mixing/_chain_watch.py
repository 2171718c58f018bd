"""Finds the mix at which a chain is broken, from whose answers come back.

A mix that gets no answer writes one itself, so the sender learns the last hop that answered. The
next is blamed. A liar can thus get its successor named, which costs the chain one of its spares.
Nobody is named unless another chain works meanwhile, and on time. A bad uplink breaks them all, and
a slow machine breaks the long ones while it delays the rest.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from functools import partial

_ROUNDS = 12
_BLAMED_IN = 8
_HEALTHY_IN = 11
_NAMED_FOR_S = 30.0
_UNKNOWN, _LATE = -1, -2


class ChainWatch:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._blamed = defaultdict[int, deque[int | None]](partial(deque, maxlen=_ROUNDS))
        self._named_s: dict[int, float] = {}

    def record(
        self, chain: int, mixes: Sequence[int], answered: int, late: bool, now_s: float
    ) -> None:
        """`answered` counts the hops that a packet is known to have reached, the far end too."""
        blamed = self._blamed[chain]
        mix = mixes[min(answered, len(mixes) - 1)] if answered <= len(mixes) else None
        blamed.append(_LATE if mix is None and late else mix)
        # The last mix may be right that a far end is silent, but hardly that they all are.
        least = _ROUNDS if answered == len(mixes) else _BLAMED_IN
        if mix is not None and Counter(blamed)[mix] >= least and self._some_chain_works():
            self._named_s[mix] = now_s

    def record_spoilt(self, chain: int) -> None:
        """An answer could not be read. Any satellite on its way may have done that."""
        self._blamed[chain].append(_UNKNOWN)

    def named(self, now_s: float) -> list[int]:
        self._named_s = {m: s for m, s in self._named_s.items() if now_s < s + _NAMED_FOR_S}
        return sorted(self._named_s)

    def alarms(self, now_s: float) -> list[str]:
        if names := ", ".join(self._names[mix] for mix in self.named(now_s)):
            return [f"a chain is broken: a mix drops packets, or cannot be reached, at {names}"]
        if any(blamed.count(_UNKNOWN) >= _BLAMED_IN for blamed in self._blamed.values()):
            return ["a chain is broken: a satellite spoils its answers, and cannot be named"]
        silent = [
            len(each) == _ROUNDS and not {None, _LATE} & {*each} for each in self._blamed.values()
        ]
        if silent and all(silent):
            return ["no answers come back: traffic is being blocked, or the network is overloaded"]
        return []

    def _some_chain_works(self) -> bool:
        return any(blamed.count(None) >= _HEALTHY_IN for blamed in self._blamed.values())
