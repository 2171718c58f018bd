"""Client routing: the daemon looks up, codes and wraps, so its provider learns no recipient."""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.delivery import OutboundMessage, Sender, Transfer
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.protocol import Outcome, ProviderCell
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Endpoint

from ._store import Store

_STALE_S = 3.0
_SAVE_EVERY_S = 1.0


class OwnRouting:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        store: Store,
        home: int,
        new_pir_client: Callable[[], PirClient],
    ) -> None:
        self._scheduler = scheduler = endpoint.scheduler
        self._store = store
        self._wrapped: deque[tuple[float, bytes]] = deque()  # Bounded: stale ones are dropped.
        self._last_row = 0
        self._transfers: dict[bytes, Transfer] = {}
        self._saved_progress: dict[bytes, float] = {}
        self._unsaved: list[Outcome] = []
        self._watched: set[bytes] = set()
        self.routes = RouteFinder(
            config, endpoint, rng, home, lambda: self.sender.wanted(), new_pir_client
        )
        self._rate = rate = config.settings.client_packet_rate
        self.sender: Sender = Sender(
            config, scheduler, rng, self.routes.epochs, home, rate, self._emit
        )
        self._collect_answers()
        scheduler.every(_SAVE_EVERY_S, self._save)

    def packets(self, count: int) -> list[bytes]:
        """The next packets for the provider to send."""
        self._pick_up()
        return [self._wrapped.popleft()[1] for _ in range(min(count, len(self._wrapped)))]

    def apply(self, response: ProviderCell) -> None:
        self.sender.owner = response.owner
        self.sender.rate = min(self._rate, response.packet_rate or self._rate)
        for return_id, payload in response.replies:
            try:
                self.sender.open_return(return_id, payload)
            except PeerError as error:
                self._scheduler.drop(error.reason)

    def _emit(self, frame: bytes, leaves_s: float) -> None:
        self._wrapped.append((leaves_s, frame))
        while self._wrapped[0][0] < leaves_s - _STALE_S:
            self._wrapped.popleft()
            self._scheduler.drop("provider_not_taking")

    def _pick_up(self) -> None:
        for message in self._store.unsent_since(self._last_row):
            self._last_row = message.row
            outbound = OutboundMessage(
                message.id,
                message.provider,
                message.mailbox,
                message.size,
                message.deadline_s,
                message.pseudonym is not None,
                partial(self._store.read, message.row),
            )
            self._transfers[message.id] = self.sender.send(outbound, self._finished)
            if message.pseudonym:
                self._collect_answers()

    def _collect_answers(self) -> None:
        def store(answer_id: bytes, body: bytes) -> None:
            if len(body) > self._store.room_bytes():
                raise StorageError("the inbox is full")
            self._store.deliver([(answer_id, body)])

        pseudonyms = self._store.pseudonyms()
        for pseudonym in pseudonyms:
            if pseudonym.mailbox not in self._watched:
                self.sender.collect(pseudonym.provider, pseudonym.watch, store)
        self._watched = {pseudonym.mailbox for pseudonym in pseudonyms}

    def _finished(self, outcome: Outcome) -> None:
        del self._transfers[outcome.id]
        self._unsaved.append(outcome)
        self._save()

    def _save(self) -> None:
        progress = {key: round(each.progress, 2) for key, each in self._transfers.items()}
        news = [key for key, share in progress.items() if share != self._saved_progress.get(key, 0)]
        try:
            reports = [Outcome(key, "queued", progress=progress[key]) for key in news]
            self._store.record([], self._unsaved + reports)
        except StorageError:
            self._scheduler.counters["storage_errors"] += 1
        else:
            self._unsaved, self._saved_progress = [], progress
