"""Keeps a sender from parking faster than the recipient's provider picks up.

Parked chunks are numbered, and each receipt gives the highest number picked up so far. From that
follow how many may still be parked, and when a chunk that has not turned up counts as lost.
"""

import math
import os

from orbitmix.settings import Settings

from ._coder import Stripe
from ._payloads import PARKING_KEY_BYTES
from ._task import Slot

_LEAST_CHUNKS = 64
_ROUNDS_OF_CHUNKS = 8
_SECONDS_OF_CHUNKS = 10
_PAUSE_IN_PATIENCES = 4


class ParkingWindow:
    def __init__(self, settings: Settings, far_ends: int) -> None:
        self.key = os.urandom(PARKING_KEY_BYTES)
        self._far_ends = far_ends
        self._transit_s = settings.typical_transit_s
        self._size = _LEAST_CHUNKS
        self._patience_s = 0.0  # A pickup comes to each far end within two rounds.
        self._parked = 0
        self._picked_up = 0
        self._written_off = 0
        self._key_known_s = math.inf
        self._moved_s = 0.0
        self._paused_until_s = 0.0

    def is_open(self, now_s: float) -> bool:
        return self._parked - self._settled < self._size and now_s >= self._paused_until_s

    def next_number(self, slot: Slot) -> int:
        rounds = _ROUNDS_OF_CHUNKS + _SECONDS_OF_CHUNKS / slot.cycle_s
        self._size = _LEAST_CHUNKS + math.ceil(rounds * self._far_ends)
        self._patience_s = 2 * slot.cycle_s + 2 * self._transit_s
        if self._parked == self._settled:
            self._moved_s = slot.arrives_s
        self._parked += 1
        return self._parked

    def update(self, picked_up: int, asked_s: float) -> None:
        """Takes in a receipt. When pickups have stopped, whatever is still parked is written off.

        If none at all came of it, someone is throwing chunks away. Parking then pauses, so that
        direct slots get to carry the message.
        """
        if self._picked_up < picked_up <= self._parked or asked_s < self._key_known_s:
            self._picked_up = max(self._picked_up, min(picked_up, self._parked))
            self._moved_s = max(self._moved_s, asked_s)
            self._key_known_s = min(self._key_known_s, asked_s)
        elif self._parked > self._settled and asked_s > self._moved_s + self._patience_s:
            if self._picked_up <= self._written_off:
                self._paused_until_s = asked_s + _PAUSE_IN_PATIENCES * self._patience_s
            self._written_off = self._parked

    def may_yet_bring(self, stripe: Stripe, asked_s: float) -> bool:
        """Whether chunks of `stripe` may still have been parked at `asked_s`."""
        soon = asked_s < max(stripe.arrives_s, self._key_known_s) + self._patience_s
        behind = self._settled + self._far_ends < stripe.last_parked
        return bool(stripe.last_parked) and (soon or behind)

    @property
    def _settled(self) -> int:
        return max(self._picked_up, self._written_off)
