"""How long one link waits for an acknowledgement, and how much it may resend. After RFC 9002.

A late acknowledgement looks like a lost one, and resending for it only makes a slow machine slower.
So the wait follows what is measured, it stays long until there is a new measurement, and resends
have a budget that only new frames refill.
"""

from ._model import ACK_MARGIN_S

_LONGEST_WAIT_S = 4.0  # By then both the frame and its acknowledgement are overdue.
_SAVED_RESENDS = 16.0  # What a link begins with.
_SAVED_FOR_EACH = 3  # It may save more for its largest batch, all of which an outage would hit.


class Recovery:
    __slots__ = (
        "_backed_off_s",
        "_batch",
        "_budget",
        "_deviation_s",
        "_measured_s",
        "_round_trip_s",
    )

    def __init__(self) -> None:
        self._round_trip_s = self._deviation_s = self._backed_off_s = self._measured_s = 0.0
        self._budget, self._batch = _SAVED_RESENDS, 0.0

    def wait_s(self, least_s: float) -> float:
        """`least_s` is what the link would need with no daemon running late."""
        usual_s = self._round_trip_s + max(4 * self._deviation_s, ACK_MARGIN_S)
        return max(least_s, min(max(usual_s, self._backed_off_s), _LONGEST_WAIT_S))

    def measure(self, left_s: float, now_s: float) -> None:
        """Only of a frame that was sent once: nobody knows which try of a resent one was heard."""
        round_trip_s, self._measured_s = now_s - left_s, now_s
        error_s = round_trip_s - self._round_trip_s if self._round_trip_s else 0.0
        self._deviation_s += (abs(error_s) - self._deviation_s) / 4
        self._round_trip_s = round_trip_s - error_s * 7 / 8
        self._backed_off_s = 0.0

    def back_off(self, left_s: float, waited_s: float) -> None:
        """Unless another frame was acknowledged meanwhile, which shows that this one was lost."""
        if self._measured_s < left_s:
            self._backed_off_s = max(self._backed_off_s, 2 * waited_s)

    def earn(self, resends: float, under_way: int) -> None:
        """A new frame adds so many `resends` to the budget."""
        self._batch = max(self._batch, under_way)
        most = _SAVED_RESENDS + max(resends, _SAVED_FOR_EACH) * self._batch
        self._budget = min(self._budget + resends, most)

    def spend(self) -> bool:
        """Whether there is a resend left."""
        allowed = self._budget >= 1
        self._budget -= allowed
        return allowed
