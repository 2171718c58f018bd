"""How a link loses, delays and queues datagrams, and when they are sent again.

The daemons and the lab both take this from here.
"""

import math
import struct
from collections.abc import Callable
from hashlib import blake2b

from orbitmix.settings import LinkSettings

ACK_DELAY_S = 0.01
"""How long an acknowledgement waits for a frame to ride on."""
ACK_MARGIN_S = 0.015  # For two daemons to get round to it.
_LONGEST_BACKOFF = 8
_SPARE_RESENDS = 0.25  # For loss that the terminal does not report.
_LONG_LINK_S = 0.015  # More than most links take.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2  # Its multiples spread evenly modulo 1.
_pack_period = struct.Struct(">qqq").pack


class LinkModel:
    def __init__(
        self, settings: LinkSettings, satellites: int, datagram_bytes: int, seed: int = 0
    ) -> None:
        """`seed` decides when the outages are."""
        self.settings = settings
        self._satellites = satellites
        self._seed = seed
        self._ground_loss = settings.loss_to_ground
        bandwidth_mbps = settings.bandwidth_mbps or math.inf
        self.datagram_s = 8 * datagram_bytes / (1e6 * bandwidth_mbps)
        """How long a link takes to send one datagram."""
        lost = 1 - (1 - max(settings.loss_in_orbit, self._ground_loss)) ** 2  # It, or its ack.
        needed = sum(lost**tries for tries in range(1, settings.retries + 1))
        self.resends_a_frame = _SPARE_RESENDS + 2 * needed
        """The most that a link may average: twice what its loss calls for, and some to spare."""

    def is_lossy(self, node: int, peer: int) -> bool:
        if max(node, peer) >= self._satellites:
            return self._ground_loss > 0
        return self.settings.loss > 0 or self.settings.outage_share > 0

    def loses(self, node: int, peer: int, time_s: float, chance: Callable[[], float]) -> bool:
        """Whether a datagram that leaves at `time_s` is lost. `chance` draws from 0 to 1."""
        if node >= self._satellites or peer >= self._satellites:
            return self._ground_loss > 0 and chance() < self._ground_loss
        if self.settings.outage_share and self._is_out(node, peer, time_s):
            return True
        return self.settings.loss > 0 and chance() < self.settings.loss

    def sent_s(self, ready_s: float, busy_until_s: float) -> float | None:
        """When a datagram will have left, behind those before it. None if the queue is full."""
        if (
            self.datagram_s
            and round((busy_until_s - ready_s) / self.datagram_s) > self.settings.queue
        ):
            return None
        return max(ready_s, busy_until_s) + self.datagram_s

    def patience_s(self, delay_s: float, resends: int) -> float:
        """The least wait for an acknowledgement. Each wait doubles, to outlast an outage."""
        round_trip_s = 2 * delay_s + self.datagram_s + ACK_DELAY_S + ACK_MARGIN_S
        return round_trip_s * min(1 << resends, _LONGEST_BACKOFF)

    def longest_s(self, links: int) -> float:
        """The longest that a path should spend on its links.

        That allows for the usual resends on each, one link that needs them all, and one full queue.
        """
        each_s, once_s = _LONG_LINK_S + self.datagram_s, self.settings.queue * self.datagram_s
        if loss := max(self.settings.loss_in_orbit, self._ground_loss):
            for resends in range(self.settings.retries):
                wait_s = self.patience_s(_LONG_LINK_S, resends)
                each_s += wait_s * loss ** (resends + 1)
                once_s += wait_s
        return links * each_s + once_s

    def _is_out(self, node: int, peer: int, time_s: float) -> bool:
        """A hash of the link and the time, so that both ends agree without a word."""
        link = min(node, peer) << 16 | max(node, peer)
        period = math.floor(time_s / self.settings.outage_s + link * _GOLDEN_RATIO % 1)
        drawn = blake2b(_pack_period(self._seed, link, period), digest_size=8).digest()
        return int.from_bytes(drawn) < self.settings.outage_share * (1 << 64)
