"""Client routing at the provider: passes on what clients wrapped, and keeps what comes back.

The clients' streams are as steady as the provider's own, and go first in it. So where and when a
packet leaves never depends on what the provider itself has to send.
"""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from orbitmix.delivery import own_slot_rate
from orbitmix.errors import PeerError
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

_CLIENTS_SHARE = 0.6  # Of the slots that loops leave. The rest is the provider's own.
_ALLOWED_OVER_RATE = 1.25
_BURST_S = 3.0
_LEAST_BURST = 20
_MAX_RETURNS = 256
_GONE_AFTER_S = 60.0


@dataclass
class _Client:
    heard_s: float
    allowance_s: float = 0.0
    """A leaky bucket: when its packets so far would have been used up at the allowed rate."""
    returns: deque[tuple[bytes, bytes]] = field(default_factory=deque)


class ClientRelay:
    def __init__(self, config: Config, scheduler: Scheduler) -> None:
        self._settings = settings = config.settings
        self._all_route = settings.client.routing == "client"
        self._frame_bytes = config.geometry.frame_bytes
        self._scheduler = scheduler
        free_rate = settings.traffic.rate * (1 - settings.traffic.loop_share)
        self._most_each = settings.client_packet_rate
        self._most_in_all = max(_CLIENTS_SHARE * free_rate, self._most_each)
        self._capacity = math.ceil(_BURST_S * free_rate) + 2 * _LEAST_BURST
        self._clients: OrderedDict[int, _Client] = OrderedDict()  # Heard from longest ago first.
        self._frames: deque[bytes] = deque()

    def enqueue(self, owner: int, frames: list[bytes]) -> float | None:
        """Queues the packets of a client's cell, and gives the rate that it should keep to."""
        if not (self._all_route or frames or owner in self._clients):
            return None
        now_s, clients = self._scheduler.now_s, self._clients
        client = clients.setdefault(owner, _Client(now_s))
        client.heard_s = now_s
        clients.move_to_end(owner)
        while now_s - next(iter(clients.values())).heard_s > _GONE_AFTER_S:
            clients.popitem(last=False)
        rate = max(min(self._most_each, self._most_in_all / len(clients)), 0.001)
        gap_s = 1 / own_slot_rate(self._settings, rate)
        for frame in frames:
            too_fast = client.allowance_s > now_s + _BURST_S + _LEAST_BURST * gap_s
            if too_fast or len(frame) != self._frame_bytes or len(self._frames) >= self._capacity:
                self._scheduler.drop("client_packet")
            else:
                client.allowance_s = max(client.allowance_s, now_s) + gap_s / _ALLOWED_OVER_RATE
                self._frames.append(frame)
        return rate

    def next_frame(self) -> bytes | None:
        return self._frames.popleft() if self._frames else None

    def hold_return(self, owner: int, return_id: bytes, payload: bytes) -> None:
        """Keeps a loop or a reply for the client that made its header."""
        client = self._clients.get(owner)
        if client is None or len(client.returns) >= _MAX_RETURNS:
            raise PeerError("client_not_listening")
        client.returns.append((return_id, payload))

    def returns(self, owner: int, most: int) -> list[tuple[bytes, bytes]]:
        held = self._clients[owner].returns if owner in self._clients else deque()
        return [held.popleft() for _ in range(min(most, len(held)))]
