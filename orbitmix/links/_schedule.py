"""Follows the emulator's link schedule, which comes in steps numbered from the Unix epoch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import PeerError
from orbitmix.protocol import SCHEDULE, Schedule, ScheduleRequest, Step
from orbitmix.settings import MAX_SKEW_S, Config, Settings
from orbitmix.transport import Endpoint, NetworkClock, Poll

POLL_S = 1.0


class Links(NamedTuple):
    """The links of one step, each with the lower node first."""

    pairs: NDArray[np.integer[Any]]
    delay_s: NDArray[np.floating[Any]]
    lat_deg: NDArray[np.floating[Any]]
    planned: NDArray[np.integer[Any]]
    """For satellites: all the links that the orbits give, whatever has failed."""

    def pack(self, number: int) -> Step:
        pairs, delay_s, lat_deg, planned = self
        delays, lats = (array.astype("<f4").tobytes() for array in (delay_s, lat_deg))
        up, given = (array.astype("<u2").tobytes() for array in (pairs, planned))
        return Step(number, up, delays, lats, given)

    @classmethod
    def unpack(cls, step: Step) -> "Links":
        arrays = step.pairs, step.lat_deg, step.planned
        if len(step.pairs) != len(step.delay_s) or any(len(array) % 4 for array in arrays):
            raise PeerError("bad_schedule")
        pairs, planned = (
            np.frombuffer(a, "<u2").reshape(-1, 2) for a in (step.pairs, step.planned)
        )
        delay_s, lat_deg = (np.frombuffer(a, "<f4") for a in (step.delay_s, step.lat_deg))
        return cls(pairs, delay_s, lat_deg, planned)


def step_length_s(settings: Settings) -> float:
    """A step by the wall clock; `links.step_s` is in emulated time."""
    return settings.links.step_s / settings.time.speed


class ScheduleFollower:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        changed: Callable[[], None],
        keep_s: float = 0.0,
        clock: NetworkClock | None = None,
    ) -> None:
        """Keeps steps until they are `keep_s` in the past, and calls `changed` when more come."""
        self.step_s = step_length_s(config.settings)
        self.steps: dict[int, Links] = {}
        self.latest = Schedule(b"", [], False, config.settings.links, {})
        self._scheduler = endpoint.scheduler
        self._changed = changed
        self._keep_s = keep_s
        self.clock = clock or NetworkClock()
        (emulator,) = config.roster.having("emulator")
        self._poll = Poll(endpoint, emulator.peer, SCHEDULE, POLL_S, self._ask, self._merge)

    def number_at(self, time_s: float) -> int:
        return int(time_s // self.step_s)

    def problems(self) -> list[str]:
        if self.number_at(self._scheduler.now_s) in self.steps:
            return []
        if abs(ahead_s := self.clock.latest_s) > MAX_SKEW_S and not self._poll.error:
            way = "ahead of" if ahead_s > 0 else "behind"
            return [f"its clock is {abs(ahead_s):.0f} s {way} the emulator's"]
        return [f"no link schedule: {self._poll.error or 'waiting for the emulator'}"]

    def _ask(self) -> ScheduleRequest:
        oldest = self.number_at(self._scheduler.now_s - self._keep_s) - 1
        self.steps = {number: links for number, links in self.steps.items() if number >= oldest}
        return ScheduleRequest(self.latest.edition, max(self.steps, default=-1) + 1)

    def _merge(self, schedule: Schedule) -> None:
        fresh = {step.number: Links.unpack(step) for step in schedule.steps}
        self.steps = self.steps | fresh if schedule.edition == self.latest.edition else fresh
        self.latest = schedule
        if schedule.now_s:
            self.clock.compare(self._scheduler.now_s, schedule.now_s)
        if fresh:
            self._changed()
        if schedule.more:
            self._poll.now()
