"""Runs a user's own slot policy. What it leaves undefined is as in the built-in one."""

import inspect
import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from random import Random
from typing import Any

from orbitmix.plugins import SLOT_POLICY, Failures, PluginError, load

from ._policies import Destination, Queues, SlotPolicy

_METHODS = "gap_s", "is_loop", "destination"
_LEAST_GAP_IN_MEANS = 0.01  # So that gaps of zero cannot hold the daemon for good.


class Sending:
    """What a user's policy is made with."""

    def __init__(self, usual: SlotPolicy, home: int, providers: Sequence[int]) -> None:
        self._usual = usual
        self.home = home
        self.providers = list(providers)
        self.rng: Random = usual.rng

    @property
    def slot_rate(self) -> float:
        return self._usual.slot_rate

    @property
    def loop_rate(self) -> float:
        return self._usual.loop_rate


class Waiting:
    """The view of the queues that a policy gets if it asks."""

    def __init__(self, queues: Queues) -> None:
        self._queues = queues

    def destinations(self) -> list[tuple[int, bool]]:
        return list(self._queues.wishes())


class OwnPolicy(SlotPolicy):
    """If the user's code fails, the slot stays empty: one by any other policy would stand out."""

    def __init__(
        self,
        usual: SlotPolicy,
        home: int,
        providers: Sequence[int],
        queues: Queues,
        failures: Failures,
    ) -> None:
        super().__init__(usual.settings, providers, usual.rate, usual.rng)
        self.answers_wait_for_slots = usual.answers_wait_for_slots
        self.uplinks_avoided = usual.uplinks_avoided
        self._usual, self._providers, self._failures = usual, providers, failures
        self._plugin = plugin = load(SLOT_POLICY, usual.settings.traffic.policy)
        self.sees_queues = "queues" in inspect.signature(plugin.function).parameters
        asked = {"queues": Waiting(queues)} if self.sees_queues else {}
        self._own = plugin(Sending(usual, home, providers), **asked)
        self._defined = {name for name in _METHODS if hasattr(self._own, name)}
        if not self._defined:
            raise plugin.nonsense(
                self._own, f"an object with {', '.join(_METHODS)} or some of them"
            )
        self._broken = False  # For the slot in hand.

    def set_rate(self, rate: float) -> None:
        self.rate = self._usual.rate = rate

    @property
    def slot_rate(self) -> float:
        return self._usual.slot_rate

    @property
    def loop_rate(self) -> float:
        return self._usual.loop_rate

    @property
    def precompute_rate(self) -> float:
        return 0  # So that its methods are called slot by slot, in order.

    def gap_s(self) -> float:
        self._broken = False
        gap_s = self._ask("gap_s")
        if isinstance(gap_s, Real) and 0 <= float(gap_s) < math.inf:
            return max(float(gap_s), _LEAST_GAP_IN_MEANS / self.slot_rate)
        self._refuse(gap_s, "a number of seconds from gap_s")
        return 1 / self.slot_rate

    def is_loop(self) -> bool:
        return bool(self._ask("is_loop"))

    def is_round_trip(self) -> bool:
        return self._usual.is_round_trip()

    def wishes(self) -> Iterable[Destination]:
        return () if self._broken else self._usual.wishes()

    def destination(self) -> Destination | None:
        match self._ask("destination"):
            case None:
                pass
            case (Integral() as far_end, round_trip) if far_end in self._providers:
                return Destination(int(far_end), bool(round_trip))
            case other:
                self._refuse(other, "(provider, round_trip) or None from destination")
        return None

    def _ask(self, method: str) -> Any:
        if self._broken:
            return None
        if method not in self._defined:
            return getattr(self._usual, method)()
        try:
            return self._plugin.call(self._own, method)
        except PluginError as error:
            self._fail(error)

    def _refuse(self, result: object, wanted: str) -> None:
        if not self._broken:
            self._fail(self._plugin.nonsense(result, wanted))

    def _fail(self, error: PluginError) -> None:
        self._broken = True
        self._failures.note(error)
