"""The mixing discipline of rounds: when a batch is let go.

Never before its set time, so nobody can hurry it by filling it with packets of their own. After
that as soon as it is whole, or once nothing has come for a while. So on a lossy link or a slow
machine a round takes longer for everyone, and nobody's packet is left behind.
"""

import math
from collections.abc import Callable

from orbitmix.transport import Scheduler

PATIENCE_S = 0.5  # Three resends on one link take about half of this.


class Batch:
    def __init__(
        self,
        scheduler: Scheduler,
        expected: int,
        set_s: float,
        latest_s: float,
        release: Callable[[float], None],
        patient_until_s: float = 0.0,
    ) -> None:
        """`release` is called once, with its time: from `set_s` on, and by `latest_s`. It waits
        for a missing packet at least until `patient_until_s`."""
        self.count = 0
        """Of the packets that have come, late ones too."""
        self.is_open = True
        self._scheduler = scheduler
        self._expected = expected
        self._set_s, self._latest_s, self._patient_until_s = set_s, latest_s, patient_until_s
        self._heard_s = math.inf
        self._release = release
        self._check_at(max(set_s, scheduler.now_s))

    def add(self) -> None:
        """To be called when a packet has been put with the others."""
        self.count += 1
        self._heard_s = now_s = self._scheduler.now_s
        if self.is_open and self.count >= self._expected and now_s >= self._set_s:
            self._close(now_s)

    def _check_at(self, time_s: float) -> None:
        self._scheduler.at(time_s, lambda: self._check(time_s))

    def _check(self, time_s: float) -> None:
        if not self.is_open:
            return
        quiet_s = max(max(self._set_s, self._heard_s) + PATIENCE_S, self._patient_until_s)
        due_s = min(quiet_s, self._latest_s)
        if self.count >= self._expected or due_s <= time_s:
            self._close(time_s)
        else:
            self._check_at(min(due_s, time_s + PATIENCE_S))

    def _close(self, time_s: float) -> None:
        self.is_open = False
        self._release(time_s)
