"""Fetches every epoch's whole route table, which shows nothing of who is being written to.

Nothing here knows of messages. Since no choice of blocks is secret, a part that one authority has
given is not asked of the others, and one that fails its check is asked for again.
"""

from functools import partial
from random import Random
from weakref import WeakKeyDictionary

from orbitmix.errors import PeerError
from orbitmix.protocol import TABLE_PART, PartRequest
from orbitmix.settings import Config
from orbitmix.transport import CallError, Endpoint

from ._blocks import check_blocks, layout_of, learn_blocks
from ._document import table_parts
from ._epoch import Epoch
from ._epochs import Epochs

_BEAT_S = 0.5
_SHARE_OF_REQUESTS = 0.5  # Of those that a session may make. Documents need some too.

_Missing = WeakKeyDictionary[Epoch, dict[int, range]]
"""The blocks in each part of one shard that is still to come."""


def start_downloads(
    config: Config, endpoint: Endpoint, rng: Random, epochs: Epochs
) -> list["Download"]:
    authorities = config.roster.authorities
    missing = [_Missing() for _ in authorities[0]]
    return [
        Download(config, endpoint, rng, epochs, authority, shard, missing[shard])
        for authority, shards in enumerate(authorities)
        for shard in range(len(shards))
    ]


class Download:
    """From one shard of one authority, a part at a time. A slow one holds up no other."""

    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        epochs: Epochs,
        authority: int,
        shard: int,
        missing: _Missing,
    ) -> None:
        self._scheduler = endpoint.scheduler
        self._rng = rng
        self._epochs = epochs
        self._authority = authority
        self._shard = shard
        self._missing = missing
        authorities = config.roster.authorities
        self._place = authority / len(authorities)
        self._channel = endpoint.channel(authorities[authority][shard].peer)
        self._pause_s = 1 / (_SHARE_OF_REQUESTS * config.settings.limits.requests_per_s)
        self.error: str | None = None
        self._wait()

    def _wait(self) -> None:
        """For a random time, so that senders do not all ask at once, nor all authorities."""
        self._scheduler.at(self._scheduler.now_s + _BEAT_S * self._rng.uniform(0.5, 1.5), self._ask)

    def _ask(self) -> None:
        for epoch in self._epochs.offered_by(self._authority):
            if epoch not in self._missing:
                layout = layout_of(epoch)
                self._missing[epoch] = dict(
                    enumerate(table_parts(layout.blocks, layout.block_bytes))
                )
            missing = self._missing[epoch]
            if missing and epoch.document.ends_s > self._scheduler.now_s:
                # Each authority is asked for another stretch of what is left.
                part = list(missing)[int(self._place * len(missing))]
                request = PartRequest(epoch.document.serial, part)
                self._channel.call(
                    TABLE_PART, request, partial(self._receive, epoch, part, missing[part])
                )
                return
        self._wait()

    def _receive(self, epoch: Epoch, part: int, blocks: range, reply: bytes | CallError) -> None:
        if isinstance(reply, CallError):
            self.error = str(reply)
            self._wait()
            return
        try:
            check_blocks(epoch, self._shard, blocks, reply)
        except PeerError:
            self.error = f"{self._channel.peer.name} sent other routes than the document commits to"
            self._wait()
            raise
        self.error = None
        self._scheduler.counters["table_parts"] += 1
        self._scheduler.at(self._scheduler.now_s + self._pause_s, self._ask)
        self._missing[epoch].pop(part, None)
        learn_blocks(epoch, self._shard, blocks, reply)
