"""The client daemon: one cell up and one down, of one size, on a beat, mail or no mail."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from random import Random
from typing import TYPE_CHECKING

from orbitmix.daemon import Core, Writer
from orbitmix.protocol import EXCHANGE, MAX_CELL_BYTES, ClientCell, ProviderCell
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.streams import Switchboard
from orbitmix.transport import FRAGMENT_BYTES, CallError, Scheduler, pack

from ..mail import Changes, Exchange, Store, own_address
from ._contact_keys import ContactKeys
from ._stream_cells import StreamCells

if TYPE_CHECKING:
    from orbitmix.discovery.finder import PirClient

    from ._routing import ClientRouting

_MAX_BACKLOG_S = 0.2  # Beats that are further behind are skipped.
_CELL_OVERHEAD_BYTES = 400
_HEADROOM = 1.3
_IDLE_POLL_S = 1.0
_EXPIRE_EVERY_S = 5.0


class ClientDaemon(Core):
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        rng: Random,
        new_pir_client: "Callable[[], PirClient] | None" = None,
    ) -> None:
        super().__init__(config, scheduler, rng)
        provider = config.roster.named("provider", config.own.provider or "")
        self._channel = self.endpoint.channel(provider.peer)
        self._store = Store(config.folder, self.settings.limits)  # For reading, on the loop.
        self._written = Store(config.folder, self.settings.limits)  # For the writer's thread.
        self._writer = Writer(scheduler)
        self._writing = self._answering_sync = False
        self._exchange = Exchange(config, self._store)
        self._steady = self.settings.traffic.cover
        self._cell_bytes = cell_size_bytes(config)
        self._routing: ClientRouting | None = None
        if self.settings.client.routing == "client":
            from orbitmix import pir  # Only a client that routes needs NumPy and SEAL.

            from . import _routing

            new_client = new_pir_client or pir.Client
            stores = self._store, self._written
            self._routing = _routing.ClientRouting(
                config, self.endpoint, rng, self._writer, *stores, provider.first_node, new_client
            )
        contacts = ContactKeys(config, scheduler)
        self.switchboard = Switchboard(config, scheduler, own_address(config), contacts)
        self._streams = StreamCells(self.switchboard, self._routing)
        self._packets_a_cell = (self._cell_bytes - _CELL_OVERHEAD_BYTES) // (
            config.geometry.frame_bytes + 3
        )
        self._waiting = False
        self._exchanged_s = 0.0
        self._problem = "waiting for the provider"
        self._trouble = self._disk_trouble = ""
        scheduler.at(scheduler.now_s, partial(self._beat, scheduler.now_s))
        scheduler.every(_EXPIRE_EVERY_S, self._expire)

    def is_operator(self, key: bytes) -> bool:
        """Only a testbed's own users, who have a port that `init` gave them, report to it."""
        return bool(self.config.port) and super().is_operator(key)

    def problems(self) -> list[str]:
        own = self._routing
        routing = own.sender.problems() + own.routes.problems() if own else []
        return [self._problem, *routing] if self._problem else routing

    def alarms(self) -> list[str]:
        own = self._routing
        routing = own.routes.epochs.alarms() + own.sender.alarms() if own else []
        return [*filter(None, (self._trouble, self._disk_trouble)), *routing]

    def close(self) -> None:
        for part in self._writer, self._store, self._written:
            part.close()

    def serve_programs(self) -> None:
        """For a subclass with I/O: called before each cell is built, and after each response
        while there are streams."""

    def _beat(self, due_s: float) -> None:
        """Times count from the drawn ones, since the clock's would show the work in between."""
        now_s = self.scheduler.now_s
        due_s = due_s if now_s - due_s < _MAX_BACKLOG_S else now_s
        next_s = self._next_beat_s(due_s)
        self.scheduler.at(next_s, partial(self._beat, next_s))
        self.serve_programs()
        self.switchboard.tick()
        if self._waiting:
            return
        packets = self._routing.packets(self._packets_a_cell) if self._routing else []
        # While the disk is busy with the last response, the beat goes on with blank cells.
        cell = ClientCell(self._cell_bytes, self._steady, 0, [], [], [], packets, [])
        awake = self._steady or self.switchboard.busy
        blank, streams = True, self._streams.up
        with contextlib.suppress(StorageError):  # As when a message has just been deleted.
            if not self._writing:
                cell = self._exchange.cell(
                    now_s,
                    self._cell_bytes,
                    steady=self._steady,
                    fetch=True,
                    packets=packets,
                    streams=streams,
                )
                blank = False
        if blank:  # Streams need no disk.
            cell.streams = streams(self._cell_bytes - len(pack(cell)))
        busy = cell.uploads or cell.stored or cell.settled or cell.partial or packets
        if awake or busy or now_s - self._exchanged_s > _IDLE_POLL_S:
            self._waiting = True
            leaves_s = due_s + self.scheduler.timing.cell_lead_s
            self.scheduler.sending_at(leaves_s, partial(self._send, cell, blank))

    def _next_beat_s(self, due_s: float) -> float:
        """In rounds, irregular cells would let the time that a message sets out name its sender."""
        rate = self.settings.client.exchange_rate
        if self.settings.in_rounds:
            return (round(due_s * rate) + 1) / rate
        return due_s + self.rng.uniform(0.5, 1.5) / rate

    def _send(self, cell: ClientCell, blank: bool) -> None:
        done = partial(self._finish_exchange, blank)
        self._channel.call(EXCHANGE, cell, done, pad_to=self._cell_bytes if self._steady else 0)

    def _finish_exchange(self, blank: bool, response: ProviderCell | CallError) -> None:
        self._waiting = False
        if isinstance(response, CallError):
            self._problem = str(response)
            return
        self._problem, self._exchanged_s = "", self.scheduler.now_s
        self.scheduler.counters["exchanges"] += 1
        if self._routing:
            self._routing.apply(response)
        self._streams.down(response.streams)
        if self.switchboard.busy:
            self.serve_programs()
        if not blank:
            self._trouble = response.trouble and f"the provider holds off: {response.trouble}"
            if changes := self._exchange.read(response):
                self._writing = True
                write = partial(changes.write, self._written)
                self._writer.submit(write, partial(self._after_writing, changes))
            if self._exchange.sync_request and not self._answering_sync:
                self._answer_sync(caught_up=not response.has_stored_mail)

    def _answer_sync(self, caught_up: bool) -> None:
        """This write makes no cell blank, which would tell the provider when `recv` is run."""

        def done(error: StorageError | None) -> None:
            self._answering_sync = False

        self._answering_sync = True
        write = partial(self._written.answer_sync, self._exchange.sync_request, caught_up)
        self._writer.submit(write, done)

    def _after_writing(self, changes: Changes, error: StorageError | None) -> None:
        self._writing, self._disk_trouble = False, str(error or "")
        if not error:
            self._exchange.confirm(changes)

    def _expire(self) -> None:
        times_s = self.scheduler.now_s, self._exchange.provider_s
        self._writer.submit(partial(self._written.expire, *times_s))


def cell_size_bytes(config: Config) -> int:
    """Whole datagrams, enough to keep up with the provider's stream."""
    settings, geometry = config.settings, config.geometry
    needed = settings.traffic.rate * geometry.message_bytes * _HEADROOM
    needed /= settings.client.exchange_rate
    needed = max(needed, 1.5 * geometry.message_bytes)  # The streams' share must hold a segment.
    if settings.client.routing == "client":
        packets = math.ceil(2 * settings.client_packet_rate / settings.client.exchange_rate)
        needed = max(needed, packets * (geometry.frame_bytes + 3))
    datagrams = max(2, math.ceil((needed + _CELL_OVERHEAD_BYTES) / FRAGMENT_BYTES))
    return min(datagrams, MAX_CELL_BYTES // FRAGMENT_BYTES) * FRAGMENT_BYTES
