"""The satellites of one host. Each has its own socket and keys; they share one timer heap."""

from random import Random
from typing import cast

from orbitmix.daemon import Core
from orbitmix.links import LinkFastPath, LinkLayer
from orbitmix.mixing import EpochKeys, Keyring
from orbitmix.packet import fingerprint, switch
from orbitmix.settings import Config
from orbitmix.transport import Scheduler

from ._chain_mixing import ChainMixing
from ._pool_mixing import PoolMixing, longest_delay_s
from ._unwrapping import Unwrapper


class Mixnode(Core):
    def __init__(self, config: Config, scheduler: Scheduler, rng: Random) -> None:
        super().__init__(config, scheduler, rng)
        self._geometry = config.geometry
        fast = self._compiled() if scheduler.timing.compiled else LinkFastPath()
        self._links = LinkLayer(config, self.endpoint, rng, self._receive, fast)
        self._keys = Keyring(config, self.endpoint)
        parts = self, self._links, Unwrapper(self, self._keys, self._links)
        self._mixing = ChainMixing(*parts) if self.settings.in_rounds else PoolMixing(*parts, fast)

    def problems(self) -> list[str]:
        return self._mixing.problems() + self._links.problems() + self._keys.problems()

    def alarms(self) -> list[str]:
        return self._mixing.alarms()

    def gauges(self) -> dict[str, float]:
        return {
            "satellites": self.config.member.node_count,
            "links_up": self._links.links_up(),
            "links_unkeyed": self._links.links_unkeyed(),
            "pooled": sum(self.pools().values()),
            "link_loss": max(self._links.loss(), self._mixing.link_loss()),
        }

    def pools(self) -> dict[int, int]:
        return dict(self._mixing.sizes())

    def close(self) -> None:
        self._keys.close()

    def _compiled(self) -> LinkFastPath:
        from orbitmix.compiled.fast_path import CompiledFastPath, Mixing, SlowPath  # Loads Numba.

        slow = SlowPath(
            accept=lambda *what: self._links.accept(*what),
            deliver=self._receive,
            hold=lambda *what: cast(PoolMixing, self._mixing).hold(*what),
            launch=lambda *what: self._links.launch(*what),
        )
        only_delays = self.settings.mix.only_delays
        mixing = Mixing(self._keys_for_kernels, longest_delay_s(self.settings), only_delays)
        self.fast_path = fast_path = CompiledFastPath(self.config, self.scheduler, slow, mixing)
        return fast_path

    def _keys_for_kernels(self, key_epoch: int) -> EpochKeys | None:
        """Only Python can mix in rounds, or play a faulty mix."""
        is_usual = not (self.settings.in_rounds or self._links.schedule.latest.droppers)
        return self._keys.of_epoch(key_epoch) if is_usual else None

    def _receive(self, node: int, frame: bytes) -> None:
        onward = switch(self._geometry, frame, node)
        if onward is None:
            self._mixing.receive(node, frame)
            return
        if self.tracer:
            self.tracer.saw(node, fingerprint(self._geometry, frame))
        self.scheduler.counters["switched"] += 1
        peer, frame = onward
        self._links.send(node, peer, frame, self.scheduler.arrived_s)
