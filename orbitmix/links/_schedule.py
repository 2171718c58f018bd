"""Follows the emulator's link schedule, which comes in steps numbered from the Unix epoch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import PeerError
from orbitmix.protocol import SCHEDULE, Schedule, ScheduleRequest, Step
from orbitmix.settings import MAX_SKEW_S, Config, Settings
from orbitmix.transport import Endpoint, Poll

POLL_S = 1.0


class Links(NamedTuple):
    """The links of one step, each with the lower node first."""

    pairs: NDArray[np.integer[Any]]
    delay_s: NDArray[np.floating[Any]]
    lat_deg: NDArray[np.floating[Any]]

    def pack(self, number: int) -> Step:
        pairs, delay_s, lat_deg = self
        floats = (array.astype("<f4").tobytes() for array in (delay_s, lat_deg))
        return Step(number, pairs.astype("<u2").tobytes(), *floats)

    @classmethod
    def unpack(cls, step: Step) -> "Links":
        if len(step.pairs) != len(step.delay_s) or len(step.pairs) % 4 or len(step.lat_deg) % 4:
            raise PeerError("bad_schedule")
        pairs = np.frombuffer(step.pairs, "<u2").reshape(-1, 2)
        return cls(pairs, np.frombuffer(step.delay_s, "<f4"), np.frombuffer(step.lat_deg, "<f4"))


def step_length_s(settings: Settings) -> float:
    """A step by the wall clock; `links.step_s` is in emulated time."""
    return settings.links.step_s / settings.time.speed


class ScheduleFollower:
    def __init__(
        self, config: Config, endpoint: Endpoint, changed: Callable[[], None], keep_s: float = 0.0
    ) -> None:
        """Keeps steps until they are `keep_s` in the past, and calls `changed` when more come."""
        self.step_s = step_length_s(config.settings)
        self.steps: dict[int, Links] = {}
        self.latest = Schedule(b"", [], False, 0.0, {})
        self._scheduler = endpoint.scheduler
        self._changed = changed
        self._keep_s = keep_s
        self._ahead_s = 0.0
        (emulator,) = config.roster.having("emulator")
        self._poll = Poll(endpoint, emulator.peer, SCHEDULE, POLL_S, self._ask, self._merge)

    def number_at(self, time_s: float) -> int:
        return int(time_s // self.step_s)

    def problems(self) -> list[str]:
        if self.number_at(self._scheduler.now_s) in self.steps:
            return []
        if abs(self._ahead_s) > MAX_SKEW_S and not self._poll.error:
            way = "ahead of" if self._ahead_s > 0 else "behind"
            return [f"its clock is {abs(self._ahead_s):.0f} s {way} the emulator's"]
        return [f"no link schedule: {self._poll.error or 'waiting for the emulator'}"]

    def _ask(self) -> ScheduleRequest:
        oldest = self.number_at(self._scheduler.now_s - self._keep_s) - 1
        self.steps = {number: links for number, links in self.steps.items() if number >= oldest}
        return ScheduleRequest(self.latest.edition, max(self.steps, default=-1) + 1)

    def _merge(self, schedule: Schedule) -> None:
        fresh = {step.number: Links.unpack(step) for step in schedule.steps}
        self.steps = self.steps | fresh if schedule.edition == self.latest.edition else fresh
        self.latest = schedule
        self._ahead_s = self._scheduler.now_s - schedule.now_s if schedule.now_s else 0.0
        if fresh:
            self._changed()
        if schedule.more:
            self._poll.now()
