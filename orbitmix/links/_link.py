"""All that a process keeps about one link."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from orbitmix.noise import Listener, Session
from orbitmix.transport import Address, Alarm, RateLimit, Scheduler

from ._end import LinkEnd
from ._recovery import Recovery


@dataclass(slots=True)
class Unacknowledged:
    datagram: bytes
    passed: bool
    """The emulated link let a try through. Only the count of drops depends on it."""
    left_s: float = 0.0
    resends: int = 0


class Link:
    """A link from one of our nodes, which is up or lately was."""

    __slots__ = (
        "ack_due_s",
        "address",
        "alarm",
        "busy_until_s",
        "checking_gap",
        "complains_until_s",
        "delay_s",
        "down_since_s",
        "end",
        "limit",
        "listener",
        "lossy",
        "owed",
        "perfect",
        "port",
        "recovery",
        "unacknowledged",
        "waiting",
        "wary_until_s",
    )

    def __init__(
        self,
        scheduler: Scheduler,
        end: LinkEnd,
        port: int,
        address: Address,
        tend: Callable[["Link"], None],
    ) -> None:
        self.end = end
        self.port = port
        self.address = address
        self.delay_s = 0.0
        self.down_since_s: float | None = scheduler.now_s
        """None while it is up."""
        self.limit: RateLimit | None = None
        """On the frames that come from a provider."""

        # For `Keying`.
        self.waiting: deque[tuple[bytes, float]] = deque()
        """Frames that came before the key, each with its time to leave."""
        self.alarm = Alarm(scheduler, partial(tend, self))

        # For `Resends`, on the way out.
        self.perfect = True
        """A frame needs only to be sealed and delayed."""
        self.lossy = False
        self.wary_until_s = 0.0
        """Until when we believe the far end's word that the link loses datagrams."""
        self.busy_until_s = 0.0
        self.unacknowledged: dict[tuple[Session, int], Unacknowledged] = {}
        self.recovery = Recovery()

        # For `Resends`, on the way in.
        self.listener: Listener | None = None
        self.owed: list[tuple[Session, int]] = []
        self.ack_due_s = 0.0
        self.checking_gap = False
        self.complains_until_s = 0.0
