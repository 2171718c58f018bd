"""Something that a sender has to do, a request at a time, in whichever slots suit it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ._payloads import Answer, Request


class Slot(NamedTuple):
    """What a task is told of a slot. All of it was decided before, and it can change none."""

    far_end: int
    round_trip: bool
    now_s: float
    arrives_s: float
    """When the packet should be there at the latest."""
    answered_s: float
    """When a round trip should be back at the latest."""
    arrival: float
    """The measured chance that a packet arrives."""
    cycle_s: float
    """How long the schedule takes to come back to a far end."""


class SlotContent(NamedTuple):
    request: Request
    handle: Callable[[Answer], None] | None = None
    """Gets the answer, if the slot is a round trip and it comes back."""
    chunk: tuple[bytes, int, int] | None = None
    """The message, stripe and chunk inside, for tracing."""


class SendTask(ABC):
    def __init__(self, provider: int | None, deadline_s: float, bundle: Hashable = None) -> None:
        self.provider = provider
        """The far end that it needs, if it needs one in particular."""
        self.deadline_s = deadline_s
        self.bundle = bundle
        """One user's tasks may share a packet if this is the same, and not None."""
        self.over = False

    @property
    def keeps_its_turn(self) -> bool:
        """Whether its next request belongs in the very next slot that it wants."""
        return False

    @property
    def is_finishing(self) -> bool:
        """Whether it has begun something short, which should come before its user's other tasks."""
        return False

    @abstractmethod
    def wants(self, far_end: int, round_trip: bool, now_s: float) -> bool:
        """Whether it has a use for such a slot now."""

    @abstractmethod
    def fill(self, slot: Slot, room_bytes: int) -> SlotContent | None:
        """Its request for a slot that it wants; None if that would not fit."""

    def expire(self) -> None:
        self.over = True
