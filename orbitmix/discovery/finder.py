"""Looks routes up by PIR, at times that say nothing about who is being written to.

With `pir.mode = "download"`, `_download` takes the place of all that follows.

Each shard is queried on a beat of its own, for the blocks that hold providers' trees: the schedule
goes to every provider. Queries come sooner only for reasons that the directory knows anyway, such
as an epoch that is about to start. A reply that fails its check is counted and changes nothing
else. So with several authorities each is asked for everything: turning to another after a bad reply
would tell the first which block was wanted.

Each design has its own order of lookups: see `_Blind`, `_Covered` and `_OnDemand`.

Making a query and reading its reply take a millisecond or two each, and are done on the loop: SEAL
would hold the GIL in a thread too.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from random import Random
from typing import Protocol
from weakref import WeakKeyDictionary, WeakSet

from orbitmix.errors import PeerError
from orbitmix.pir import Client, Layout
from orbitmix.protocol import PIR_KEYS, PIR_QUERY, Query
from orbitmix.settings import Config
from orbitmix.transport import CallError, Endpoint

from ._blocks import check_blocks, layout_of, learn_blocks
from ._download import Download, start_downloads
from ._epoch import Epoch
from ._epochs import Epochs
from ._gossip import Gossip

_CATCH_UP_S = 0.5
_MARGIN_S = 5.0  # A sender has all that an epoch needs this long before it starts.
_PATIENCE_S = 10.0
_LEAST_KEY_LIFE_S = 5.0  # However soon a directory says that it has lost them.
_SHARE_OF_EPOCH = 0.7  # Within which the beats bring all that the next epoch needs.


class PirClient(Protocol):
    public_keys: bytes

    def query(self, layout: Layout, block: int) -> bytes: ...
    def decode(self, layout: Layout, block: int, reply: bytes) -> bytes: ...


class RouteFinder:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        home: int,
        wanted: Callable[[], Iterable[int]],
        new_client: Callable[[], PirClient] = Client,
    ) -> None:
        """`home` is the sender's own provider; `wanted` gives those it has something for."""
        self.config = config
        self.endpoint = endpoint
        self.rng = rng
        self.home = home
        self.wanted = wanted
        self.new_client = new_client
        self.epochs = Epochs(config, endpoint)
        self.gossip = Gossip(config, endpoint, self.epochs, home)
        self._shards: Sequence[_Shard | Download]
        if config.settings.pir.mode == "download":
            self._shards = start_downloads(config, endpoint, rng, self.epochs)
        else:
            traffic = config.settings.traffic
            kind = _Blind if traffic.unlinkable else _Covered if traffic.cover else _OnDemand
            self._shards = [
                kind(self, authority, number)
                for authority, shards in enumerate(config.roster.authorities)
                for number in range(len(shards))
            ]

    def problems(self) -> list[str]:
        if not self.config.settings.traffic.cover and self.epochs.offered:
            return []  # Without cover, routes are looked up when there is something to send.
        if self.epochs.usable(self.home):
            return []
        errors = [str(shard.error) for shard in self._shards if shard.error]
        if "not allowed" in errors:  # A directory serves its own mode's methods to anyone.
            errors = [f'the directory\'s pir.mode is not "{self.config.settings.pir.mode}"']
        return [f"no valid routes: {errors[0] if errors else self.epochs.why_none()}"]

    def alarms(self) -> list[str]:
        epoch, alarms = self.epochs.usable(self.home), self.epochs.alarms()
        if epoch and not epoch.routes.contacts(self.home):
            alarms.append("no satellite stays in sight for this epoch, so messages wait")
        return alarms


class _Shard(ABC):
    """The lookups at one directory shard, one at a time."""

    def __init__(self, finder: RouteFinder, authority: int, number: int) -> None:
        self._authority = authority
        self._finder = finder
        self._number = number
        self._settings = finder.config.settings
        self._scheduler = finder.endpoint.scheduler
        shards = finder.config.roster.authorities[authority]
        self._shards = len(shards)
        self._channel = finder.endpoint.channel(shards[number].peer)
        self._client: PirClient | None = None
        self._keyed_s = self._rekey_s = 0.0
        self._key_id: bytes | None = None
        self._busy = False
        self._answered: WeakSet[Epoch] = WeakSet()
        self._lacking: WeakKeyDictionary[Epoch, dict[int, int]] = WeakKeyDictionary()
        self.error: Exception | None = None
        self._scheduler.every(_CATCH_UP_S, self._catch_up)

    @abstractmethod
    def _providers_in_order(self) -> list[int]:
        """Those whose routes are to be looked up."""

    @abstractmethod
    def _cannot_wait(self, epoch: Epoch) -> bool:
        """Whether to ask now, and not on a beat."""

    def _catch_up(self) -> None:
        if self._busy:
            return
        now_s = self._scheduler.now_s
        if self._client is None or now_s > self._rekey_s:
            self._busy = True
            self._scheduler.offload(self._finder.new_client, self._use_client)
        elif self._key_id is None and self._client.public_keys:
            self._busy = True
            keys = self._client.public_keys
            self._channel.call(PIR_KEYS, keys, self._use_key_id, patience_s=_PATIENCE_S)
        else:
            epochs = filter(self._blocks_lacking, self._open_epochs())
            if choices := self._most_urgent(list(filter(self._cannot_wait, epochs))):
                self._look_up(*choices[0])

    def _open_epochs(self) -> list[Epoch]:
        offered = self._finder.epochs.offered_by(self._authority)
        return [e for e in offered if e.document.ends_s > self._scheduler.now_s]

    def _most_urgent(self, epochs: list[Epoch]) -> list[tuple[Epoch, int]]:
        """The next block to ask for, in each of `epochs` that still lacks one."""
        if not (epochs := list(filter(self._blocks_lacking, epochs))):
            return []
        if nodes := self._providers_in_order():
            nodes.insert(0, self._finder.home)
        firsts = []
        for epoch in epochs:
            lacking = self._blocks_lacking(epoch)
            firsts += [(epoch, lacking[node]) for node in nodes if node in lacking][:1]
        return firsts

    def _blocks_lacking(self, epoch: Epoch) -> dict[int, int]:
        """By provider: the block of this shard that holds its tree, until that is answered."""
        if (lacking := self._lacking.get(epoch)) is None:
            per_block = layout_of(epoch).records_per_block
            providers = self._finder.config.roster.provider_nodes
            rows = enumerate(epoch.document.nodes[self._number :: self._shards])
            lacking = {node: row // per_block for row, node in rows if node in providers}
            self._lacking[epoch] = lacking
        return lacking

    def _use_client(self, result: PirClient | Exception) -> None:
        if self._succeeded(result) and not isinstance(result, Exception):
            self._client, self._key_id = result, None
            # Senders that share a process started together, and must not all make keys at once.
            life_s = self._settings.pir.key_life_s * self._finder.rng.uniform(0.9, 1)
            self._keyed_s, self._rekey_s = self._scheduler.now_s, self._scheduler.now_s + life_s
            self._scheduler.counters["pir_keys"] += 1
            self._catch_up()

    def _use_key_id(self, result: bytes | CallError) -> None:
        if self._succeeded(result) and isinstance(result, bytes) and self._client:
            self._key_id = result
            self._client.public_keys = b""  # They are most of its memory.
            self._catch_up()

    def _succeeded(self, result: object) -> bool:
        self._busy = False
        self.error = result if isinstance(result, Exception) else None
        return self.error is None

    def _look_up(self, epoch: Epoch, block: int) -> None:
        if (client := self._client) is None or self._key_id is None:
            return
        query = Query(epoch.document.serial, self._key_id, client.query(layout_of(epoch), block))
        self._busy = True
        done = partial(self._read_reply, client, epoch, block)
        self._channel.call(PIR_QUERY, query, done, patience_s=_PATIENCE_S)

    def _read_reply(
        self, client: PirClient, epoch: Epoch, block: int, reply: bytes | CallError
    ) -> None:
        if self._succeeded(reply) and isinstance(reply, bytes):
            self._scheduler.counters["pir_queries"] += 1
            self._answered.add(epoch)
            lacking = self._blocks_lacking(epoch).items()
            self._lacking[epoch] = {node: other for node, other in lacking if other != block}
            self._learn(client, epoch, block, reply)
        elif str(reply) == "unknown_keys":
            self._key_id = None
            self._rekey_s = min(self._rekey_s, self._keyed_s + _LEAST_KEY_LIFE_S)

    def _learn(self, client: PirClient, epoch: Epoch, block: int, reply: bytes) -> None:
        try:
            data = client.decode(layout_of(epoch), block, reply)
        except PeerError:  # It fails the check like any other bad reply.
            data = b""
        blocks = range(block, block + 1)
        learn_blocks(epoch, self._number, blocks, check_blocks(epoch, self._number, blocks, data))


class _OnDemand(_Shard):
    """With no cover: what messages want, at once."""

    def _providers_in_order(self) -> list[int]:
        return list(self._finder.wanted())

    def _cannot_wait(self, epoch: Epoch) -> bool:
        return True


class _Covered(_Shard):
    """With Loopix's cover: on a beat, and what messages want comes first. To hide those lookups, a
    beat with nothing left to fetch asks for any block, and the epoch, which a query names, is
    chosen before the block."""

    def __init__(self, finder: RouteFinder, authority: int, number: int) -> None:
        super().__init__(finder, authority, number)
        self._beats = 0
        self._plan_beat()

    def _providers_in_order(self) -> list[int]:
        return [*self._finder.wanted(), *self._all_providers()]

    def _cannot_wait(self, epoch: Epoch) -> bool:
        left_s = epoch.document.starts_s - self._scheduler.now_s
        return left_s < 2 * self._settings.query_interval_s and epoch not in self._answered

    def _interval_s(self) -> float:
        return self._settings.query_interval_s

    def _idle_beat(self, epoch: Epoch) -> None:
        self._look_up(epoch, self._finder.rng.randrange(layout_of(epoch).blocks))

    def _all_providers(self) -> list[int]:
        providers = self._finder.config.roster.provider_nodes
        return self._finder.rng.sample(providers, len(providers))

    def _plan_beat(self) -> None:
        gap_s = self._interval_s() * self._finder.rng.uniform(0.5, 1.5)
        self._scheduler.at(self._scheduler.now_s + gap_s, self._beat)

    def _beat(self) -> None:
        self._plan_beat()
        if not self._busy and self._key_id and (epochs := self._open_epochs()):
            self._beats += 1
            if choices := self._most_urgent(epochs):
                self._look_up(*choices[self._beats % len(choices)])
            else:
                self._idle_beat(epochs[-1])


class _Blind(_Covered):
    """With strict traffic: every provider's routes before their epoch starts, whatever is sent."""

    def _providers_in_order(self) -> list[int]:
        return self._all_providers()

    def _cannot_wait(self, epoch: Epoch) -> bool:
        """What the beats would not bring in time is spread evenly over the time that is left. If
        senders put it off, they would all swamp the directory at the same moment."""
        interval_s = self._settings.query_interval_s
        left_s = epoch.document.starts_s - self._scheduler.now_s - min(_MARGIN_S, 2 * interval_s)
        shortfall = len(set(self._blocks_lacking(epoch).values())) - left_s / interval_s
        return self._finder.rng.random() * left_s < shortfall * _CATCH_UP_S

    def _interval_s(self) -> float:
        interval_s = self._settings.query_interval_s
        if not (epochs := self._open_epochs()):
            return interval_s
        providers = len(self._finder.config.roster.provider_nodes)
        blocks = math.ceil(providers / self._shards / layout_of(epochs[-1]).records_per_block)
        return min(interval_s, _SHARE_OF_EPOCH * self._settings.routing.epoch_s / blocks)

    def _idle_beat(self, epoch: Epoch) -> None:
        if self._settings.pir.interval_s:  # There is nothing to hide, but the user has set a beat.
            super()._idle_beat(epoch)
