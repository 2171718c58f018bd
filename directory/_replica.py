"""A further shard: it copies its part of each table from the first, and signs nothing."""

from functools import partial

from orbitmix.daemon import Core
from orbitmix.discovery import Epoch, Epochs, shard_shape
from orbitmix.pir import Layout
from orbitmix.protocol import RECORDS, RecordsRequest
from orbitmix.transport import Poll

from ._table import Tables, shard_data

_POLL_S = 0.5


class Replica:
    def __init__(self, core: Core, tables: Tables, shard: int) -> None:
        self._scheduler = core.scheduler
        self._tables = tables
        self._shard = shard
        authority = core.config.member.authority
        self._shards = core.config.roster.authorities[authority]
        self._asked: Epoch | None = None
        self._loading: set[int] = set()
        self._loaded: set[int] = set()
        self._epochs = Epochs(core.config, core.endpoint, lambda: self._poll.now(), authority)
        self._poll: Poll[RecordsRequest, bytes] = Poll(
            core.endpoint, self._shards[0].peer, RECORDS, _POLL_S, self._ask, self._load
        )

    def problems(self) -> list[str]:
        epoch = self._epochs.usable()
        if epoch and epoch.document.serial in self._loaded:
            return []
        return [f"no route table: {self._poll.error or self._epochs.why_none()}"]

    def gauges(self) -> dict[str, float]:
        return {}

    def _ask(self) -> RecordsRequest | None:
        offered = {epoch.document.serial: epoch for epoch in self._epochs.offered}
        for serial in self._loaded - offered.keys():
            self._loaded.remove(serial)
            self._tables.unload(serial)
        for serial, epoch in offered.items():
            if serial not in self._loaded | self._loading:
                self._asked = epoch
                ours = range(self._shard, len(epoch.document.nodes), len(self._shards))
                return RecordsRequest(serial, list(ours))
        return None

    def _load(self, records: bytes) -> None:
        if epoch := self._asked:
            serial, count = epoch.document.serial, len(epoch.document.nodes)
            layout = Layout(*shard_shape(count, len(self._shards), epoch.routes.satellites))
            self._loading.add(serial)
            load = partial(self._tables.load, serial, layout, shard_data(layout, records))
            self._scheduler.offload(load, partial(self._loaded_table, serial))

    def _loaded_table(self, serial: int, error: Exception | None) -> None:
        self._loading.remove(serial)
        if error:
            raise error
        self._loaded.add(serial)
        self._poll.now()
