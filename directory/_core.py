"""One shard of an authority. The first also plans and signs; the others copy from it."""

from collections.abc import Callable
from random import Random

from orbitmix.daemon import Core
from orbitmix.pir import Server
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._downloads import Downloads
from ._lookups import Lookups
from ._publisher import Publisher
from ._replica import Replica
from ._table import Tables


class Directory(Core):
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        new_server: Callable[[int, int], Server] = Server,
    ) -> None:
        super().__init__(config, scheduler, rng)
        pir = self.settings.pir
        self._lookups: Lookups | None = None
        tables: Tables
        if pir.mode == "download":
            tables = Downloads(self.endpoint)
        else:
            tables = server = new_server(pir.workers, pir.cached_keys)
            self._lookups = Lookups(self.endpoint, server, pir.cached_keys)
        shard = config.roster.authorities[config.member.authority].index(config.member)
        self._source = Replica(self, tables, shard) if shard else Publisher(self, tables)

    def problems(self) -> list[str]:
        return self._source.problems()

    def alarms(self) -> list[str]:
        return self._source.alarms() if isinstance(self._source, Publisher) else []

    def mean_delays_s(self) -> dict[int, float]:
        return self._source.mean_delays_s() if isinstance(self._source, Publisher) else {}

    def chains(self) -> list[tuple[int, ...]]:
        return self._source.chains() if isinstance(self._source, Publisher) else []

    def gauges(self) -> dict[str, float]:
        return self._source.gauges() | {
            "pir_answer_s": self._lookups.latest_s if self._lookups else 0
        }
