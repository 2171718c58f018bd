"""Client routing at the provider: passes on what clients wrapped, and keeps what comes back.

A client's rate is set when it is admitted, and its packets go before those of any that came later.
So no stranger can slow it down, which would mark its flow at the far end. The users that the
operator has listed always have their places.

The clients' streams are as steady as the provider's own, and go first in it. So where and when a
packet leaves never depends on what the provider itself has to send.
"""

import heapq
import math
from collections import OrderedDict, deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import count

from orbitmix.delivery import own_slot_rate
from orbitmix.errors import PeerError
from orbitmix.packet import packet_id
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

_CLIENTS_SHARE = 0.8  # Of the rate that loops leave. The rest is the provider's own.
_SHARE_IN_ROUNDS = 1.8  # Half of a rate is answers, and a satellite admits twice the rate.
_LEAST_SHARE = 0.1  # Of the usual rate.
_ALLOWED_OVER_RATE = 1.25
_BURST_S = 3.0
_LEAST_BURST = 20
_MAX_RETURNS = 256
_ANSWER_WITHIN_S = 30.0
_GONE_AFTER_S = 60.0


@dataclass
class _Client:
    rate: float
    rank: int
    heard_s: float = 0.0
    allowance_s: float = 0.0
    """A leaky bucket: when its packets so far would have been used up at the allowed rate."""
    waiting: int = 0
    returns: deque[tuple[bytes, bytes]] = field(default_factory=deque)


class ClientRelay:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        listed: Collection[int],
        launch: Callable[[bytes], None],
    ) -> None:
        """`listed` are the operator's users. In rounds there are no slots to wait for, and frames
        go to `launch`."""
        self._settings = settings = config.settings
        self._all_route = settings.client.routing == "client"
        self._geometry = config.geometry
        self._scheduler = scheduler
        self._listed = set(listed) if self._all_route else set()
        self._launch = launch
        self._usual_rate = rate = settings.client_packet_rate
        if settings.in_rounds:
            self._usual_rate = rate = settings.sender_rate
            in_all = _SHARE_IN_ROUNDS * settings.traffic.rate - rate
        else:
            in_all = _CLIENTS_SHARE * settings.traffic.rate * (1 - settings.traffic.loop_share)
        self._spare_rate = in_all - rate * len(self._listed)
        self._clients: OrderedDict[int, _Client] = OrderedDict()  # Heard from longest ago first.
        self._order = count(1)
        self._frames: list[tuple[int, int, _Client, bytes]] = []  # A heap, by rank and age.
        self._relayed: OrderedDict[bytes, tuple[float, int]] = OrderedDict()  # By id, in rounds.

    def enqueue(self, owner: int, frames: list[bytes]) -> float | None:
        """Takes the packets of a client's cell, and gives its rate: 0 if there is no room."""
        if not (self._all_route or frames or owner in self._clients):
            return None
        now_s = self._scheduler.now_s
        if (client := self._clients.get(owner) or self._admit(owner)) is None:
            return 0.0
        client.heard_s = now_s
        self._clients.move_to_end(owner)
        gap_s = 1 / own_slot_rate(self._settings, client.rate)
        burst = math.ceil(_BURST_S / gap_s) + _LEAST_BURST
        for frame in frames:
            too_many = client.allowance_s > now_s + burst * gap_s or client.waiting >= 2 * burst
            if too_many or len(frame) != self._geometry.frame_bytes:
                self._scheduler.drop("client_packet")
                continue
            client.allowance_s = max(client.allowance_s, now_s) + gap_s / _ALLOWED_OVER_RATE
            if self._settings.in_rounds:
                self._pass_on(owner, frame)
            else:
                client.waiting += 1
                heapq.heappush(self._frames, (client.rank, next(self._order), client, frame))
        return client.rate

    def next_frame(self) -> bytes | None:
        if not self._frames:
            return None
        *_, client, frame = heapq.heappop(self._frames)
        client.waiting -= 1
        return frame

    def owner_of(self, answer_id: bytes) -> int:
        """In rounds: the client whose packet this answers, or 0."""
        return self._relayed.pop(answer_id, (0, 0))[1]

    def hold_return(self, owner: int, return_id: bytes, payload: bytes) -> None:
        """Keeps a loop or an answer for its client."""
        client = self._clients.get(owner)
        if client is None or len(client.returns) >= _MAX_RETURNS:
            raise PeerError("client_not_listening")
        client.returns.append((return_id, payload))

    def returns(self, owner: int, most: int) -> list[tuple[bytes, bytes]]:
        held = self._clients[owner].returns if owner in self._clients else deque()
        return [held.popleft() for _ in range(min(most, len(held)))]

    def _admit(self, owner: int) -> _Client | None:
        """In rounds all senders must be alike. Otherwise a newcomer can do with a part of the rate,
        and leaves some for the next."""
        self._forget_the_gone()
        rate, rank = self._usual_rate, 0
        if owner not in self._listed:
            if not self._settings.in_rounds:
                rate = min(rate, self._spare_rate * 0.75)
            if not _LEAST_SHARE * self._usual_rate <= rate <= self._spare_rate:
                return None
            self._spare_rate, rank = self._spare_rate - rate, next(self._order)
        return self._clients.setdefault(owner, _Client(rate, rank))

    def _forget_the_gone(self) -> None:
        while self._clients:
            owner, client = next(iter(self._clients.items()))
            if self._scheduler.now_s - client.heard_s <= _GONE_AFTER_S or client.waiting:
                break
            del self._clients[owner]
            self._spare_rate += client.rate * (owner not in self._listed)

    def _pass_on(self, owner: int, frame: bytes) -> None:
        now_s, relayed = self._scheduler.now_s, self._relayed
        while relayed and next(iter(relayed.values()))[0] < now_s - _ANSWER_WITHIN_S:
            relayed.popitem(last=False)
        relayed.setdefault(packet_id(self._geometry, frame), (now_s, owner))
        self._launch(frame)
