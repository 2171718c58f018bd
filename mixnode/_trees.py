"""Fetches the trees that a host's mixes need. They are no secret, so it does without PIR.

A document commits to whole blocks only, so single trees count once most authorities give the same.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from orbitmix.discovery import Epoch, Epochs
from orbitmix.protocol import RECORDS, RecordsRequest
from orbitmix.settings import Config
from orbitmix.transport import Endpoint, Poll

_POLL_S = 1.0


@dataclass
class _Wanted:
    records: list[int]
    answers: dict[int, bytes] = field(default_factory=dict)  # By authority.


class OwnTrees:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        epochs: Epochs,
        roots: Callable[[Epoch], list[int]],
    ) -> None:
        self._config = config
        self._epochs = epochs
        self._roots = roots
        self._wanted: WeakKeyDictionary[Epoch, _Wanted] = WeakKeyDictionary()
        self._asked: dict[int, Epoch] = {}
        self._polls: list[Poll[RecordsRequest, bytes]] = []
        for authority, shards in enumerate(config.roster.authorities):
            ask, learn = partial(self._ask, authority), partial(self._learn, authority)
            self._polls.append(Poll(endpoint, shards[0].peer, RECORDS, _POLL_S, ask, learn))

    def fetch(self) -> None:
        for poll in self._polls:
            poll.now()

    def _ask(self, authority: int) -> RecordsRequest | None:
        for epoch in self._epochs.offered_by(authority):
            if epoch not in self._wanted:
                self._wanted[epoch] = _Wanted([epoch.record_of[n] for n in self._roots(epoch)])
            wanted = self._wanted[epoch]
            if wanted.records and not epoch.routes.trees and authority not in wanted.answers:
                self._asked[authority] = epoch
                return RecordsRequest(epoch.document.serial, wanted.records)
        return None

    def _learn(self, authority: int, data: bytes) -> None:
        epoch = self._asked.pop(authority)
        wanted = self._wanted[epoch]
        wanted.answers[authority] = data
        if Counter(wanted.answers.values())[data] >= self._config.roster.majority:
            wanted.answers.clear()
            epoch.learn(wanted.records, data)
