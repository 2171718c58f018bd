"""Senders compare the documents that they were given.

Every packet to a far end is stamped with its sender's document. Anyone can make a stamp up, so one
that differs proves nothing: it makes the far end swap signed documents with another provider, on a
fixed beat. A client that routes gets no stamps, and asks its own provider on every beat. In rounds
a stamp would tell senders apart, so there are none, and providers too compare on every beat.
"""

import hashlib
from functools import partial
from itertools import cycle

from orbitmix.errors import PeerError
from orbitmix.protocol import COMPARE, Comparison
from orbitmix.settings import Config
from orbitmix.transport import Asked, CallError, Endpoint, anyone

from ._document import Certified, second_of
from ._epochs import Epochs

_SERIAL_BYTES = _DIGEST_BYTES = 8
_BEAT_S = 2.0
_MOST_DOCUMENTS = 4


def stamp(certified: Certified, far_end: int) -> bytes:
    """The digest is short, so it differs by far end: two documents cannot collide at all."""
    digest = hashlib.sha256(certified.digest + far_end.to_bytes(2)).digest()
    return certified.document.serial.to_bytes(_SERIAL_BYTES) + digest[:_DIGEST_BYTES]


class Gossip:
    def __init__(self, config: Config, endpoint: Endpoint, epochs: Epochs, home: int) -> None:
        self._endpoint = endpoint
        self._epochs = epochs
        self._home = home
        self._differs = False
        self._is_client = config.own.role == "client"
        self._gets_no_stamps = self._is_client or config.settings.in_rounds
        providers = config.roster.having("provider")
        at = config.roster.provider_nodes.index(home)
        peers = providers[at : at + 1] if self._is_client else providers[at + 1 :] + providers[:at]
        self._peers = cycle(peers)
        if not self._is_client:
            endpoint.serve(COMPARE, self._answer, anyone)
        if peers:
            endpoint.scheduler.every(_BEAT_S, self._beat)

    def hear(self, heard: bytes) -> None:
        """Takes note of the stamp on a packet."""
        second = second_of(int.from_bytes(heard[:_SERIAL_BYTES]))
        for ours in self._epochs.newest():
            if second_of(ours.document.serial) == second and stamp(ours, self._home) != heard:
                self._differs = True

    def _beat(self) -> None:
        if self._differs or self._gets_no_stamps:
            ours = self._epochs.newest()
            shown = [each.signed for each in ours] if self._differs else []
            request = Comparison([each.digest for each in ours], shown)
            channel = self._endpoint.channel(next(self._peers).peer)
            channel.call(COMPARE, request, partial(self._compared, self._differs))
            self._endpoint.scheduler.counters["documents_compared"] += 1
            self._differs = False

    def _compared(self, shown: bool, theirs: list[bytes] | CallError) -> None:
        if not isinstance(theirs, CallError):
            self._witness(theirs)
            self._differs |= bool(theirs) and not shown

    def _answer(self, asked: Asked[Comparison, list[bytes]]) -> None:
        self._witness(asked.request.documents)
        ours = self._epochs.newest()
        asked.answer([each.signed for each in ours if each.digest not in asked.request.digests])

    def _witness(self, documents: list[bytes]) -> None:
        for signed in documents[:_MOST_DOCUMENTS]:
            try:
                self._epochs.witness(signed)
            except PeerError as error:
                self._endpoint.scheduler.drop(error.reason)
