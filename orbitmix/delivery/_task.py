"""Something that a sender has to do, a packet at a time, when a slot is free."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ._payloads import Payload, ReplyBlock


class Slot(NamedTuple):
    now_s: float
    arrival: float
    """The measured chance that a packet arrives."""
    reply_block: Callable[[Callable[[bytes], None]], tuple[ReplyBlock, float] | None]
    """Makes a block whose reply goes to a handler, and says when to expect that at the latest."""


class SendTask(ABC):
    def __init__(self, provider: int, deadline_s: float, anonymous: bool) -> None:
        self.provider = provider
        self.anonymous = anonymous
        self.deadline_s = deadline_s
        self.next_s = 0.0
        """When it next has something to send."""
        self.avoid: set[int] = set()
        """The satellites that the packets just before went through."""
        self.over = False

    @abstractmethod
    def compose(self, slot: Slot) -> Payload | None: ...

    def expire(self) -> None:
        self.over = True
