"""Unix time that never steps: what `Scheduler.now_s` is read from on a real machine.

So a core's timers and rate limits cannot stall. If the system's clock is set by a little, this one
runs slightly fast or slow until they agree. After a larger step, or a sleep of the machine, the
daemon closes its core and starts another from what is on disk, as a restart would. A time from disk
or from a peer may therefore lie far in the past or the future.
"""

import time

_STEP_S = 2.0  # Well within what machines' clocks may differ by.
_MAX_SLEW = 0.01
_SLEW_OVER_S = 10.0


class Clock:
    """Starts at the system's time, and runs by the monotonic clock from there."""

    def __init__(self) -> None:
        self._mark_s = time.monotonic()
        self._at_mark_s = time.time()
        self._rate = 1.0
        self.behind_s = 0.0
        """How far the system's clock was ahead of this one, at the last `compare`."""

    def now_s(self) -> float:
        return self._at_mark_s + (time.monotonic() - self._mark_s) * self._rate

    @property
    def stepped(self) -> bool:
        """The system's clock was set, or the machine slept, by too much to make up gradually."""
        return abs(self.behind_s) > _STEP_S

    def compare(self) -> None:
        """Runs up to 1% fast or slow until the next call, to meet the system's clock."""
        before_s, system_s, after_s = self.now_s(), time.time(), self.now_s()
        # Being kept off the processor between two readings must not pass for a step.
        self.behind_s = system_s - min(max(system_s, before_s), after_s)
        mark_s = time.monotonic()
        self._at_mark_s += (mark_s - self._mark_s) * self._rate
        self._mark_s = mark_s
        self._rate = 1 + min(max(self.behind_s / _SLEW_OVER_S, -_MAX_SLEW), _MAX_SLEW)
