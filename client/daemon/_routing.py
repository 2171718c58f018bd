"""Client routing: the daemon looks up, codes and wraps, so its provider learns no recipient."""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random

from orbitmix.daemon import Writer, fork
from orbitmix.delivery import (
    Collector,
    OutboundMessage,
    RoundSender,
    SegmentQueues,
    Sender,
    TaskQueue,
    Transfer,
)
from orbitmix.discovery.finder import PirClient, RouteFinder
from orbitmix.errors import PeerError
from orbitmix.protocol import Backlog, Dispatch, Mail, Outcome, ProviderCell
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Endpoint, NetworkClock

from ..mail import Store

_STALE_S = 3.0
_SAVE_EVERY_S = 1.0
_ONLY_USER = 0


class ClientRouting:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        writer: Writer,
        store: Store,
        written: Store,
        home: int,
        new_pir_client: Callable[[], PirClient],
    ) -> None:
        """`store` is read on the event loop, and `written` changed in the writer's thread."""
        self._scheduler = scheduler = endpoint.scheduler
        self._writer = writer
        self._store = store
        self._written = written
        self._wrapped: deque[tuple[float, bytes]] = deque()  # Bounded: stale ones are dropped.
        self._last_row = 0
        self._transfers: dict[bytes, Transfer] = {}
        self._saved_progress: dict[bytes, float] = {}
        self._unsaved: list[Outcome] = []
        self._saving = False
        self._watched: set[bytes] = set()
        self._rate = config.settings.client_packet_rate
        self._tasks = tasks = TaskQueue(config, scheduler, fork(rng))
        self._segments = SegmentQueues(config, tasks)
        self.routes = RouteFinder(config, endpoint, rng, home, tasks.providers, new_pir_client)
        self._clock = NetworkClock()
        parts, epochs = (config, scheduler, fork(rng)), self.routes.epochs
        self.sender = (
            RoundSender(
                *parts,
                home=home,
                ahead_s=self._clock.ahead_s,
                epochs=epochs,
                tasks=tasks,
                emit=self._emit,
            )
            if config.settings.in_rounds
            else Sender(
                *parts, home=home, rate=self._rate, epochs=epochs, tasks=tasks, emit=self._emit
            )
        )
        self._collect_answers()
        scheduler.every(_SAVE_EVERY_S, self._save)

    def packets(self, count: int) -> list[bytes]:
        """The next packets for the provider to send."""
        self._start_new_messages()
        return [self._wrapped.popleft()[1] for _ in range(min(count, len(self._wrapped)))]

    def dispatch(self, dispatches: list[Dispatch]) -> None:
        self._segments.add(_ONLY_USER, dispatches)

    def backlog(self) -> Backlog:
        return self._segments.backlog(_ONLY_USER)

    def apply(self, response: ProviderCell) -> None:
        self._clock.compare(self._scheduler.now_s, response.now_s)
        self.sender.follow(response.owner, min(self._rate, response.packet_rate or self._rate))
        for return_id, payload in response.replies:
            try:
                self.sender.open_return(return_id, payload)
            except PeerError as error:
                self._scheduler.drop(error.reason)

    def _emit(self, frame: bytes, leaves_s: float, inside: object) -> None:
        self._wrapped.append((leaves_s, frame))
        while self._wrapped[0][0] < leaves_s - _STALE_S:
            self._wrapped.popleft()
            self._scheduler.drop("provider_not_taking")

    def _start_new_messages(self) -> None:
        for message in self._store.unsent_since(self._last_row):
            self._last_row = message.row
            outbound = OutboundMessage(
                message.id,
                message.provider,
                message.mailbox,
                message.size,
                message.deadline_s,
                message.pseudonym is not None,
                partial(self._store.read, message.body),
            )
            self._transfers[message.id] = Transfer(outbound, self._tasks, self._finished)
            self._tasks.add(_ONLY_USER, self._transfers[message.id])
            if message.pseudonym:
                self._collect_answers()

    def _collect_answers(self) -> None:
        pseudonyms = self._store.pseudonyms()
        for each in pseudonyms:
            if each.mailbox not in self._watched:
                collector = Collector(each.provider, each.watch, self._tasks, self._store_answer)
                self._tasks.add(_ONLY_USER, collector)
        self._watched = {pseudonym.mailbox for pseudonym in pseudonyms}

    def _store_answer(self, name: bytes, body: bytes, done: Callable[[bool], None]) -> None:
        if len(body) > self._store.room_bytes(for_answers=True):
            done(False)
        else:
            whole = Mail(name, len(body), 0, body)
            write = partial(self._written.deliver, [whole], self._scheduler.now_s)
            self._writer.submit(write, lambda error: done(error is None))

    def _finished(self, outcome: Outcome) -> None:
        del self._transfers[outcome.id]
        self._unsaved.append(outcome)
        self._save()

    def _save(self) -> None:
        progress = {key: round(each.progress, 2) for key, each in self._transfers.items()}
        changed = [
            key for key, share in progress.items() if share != self._saved_progress.get(key, 0)
        ]
        settled = self._unsaved[:]
        if self._saving or not (settled or changed):
            return

        def done(error: StorageError | None) -> None:
            self._saving = False
            if error is None:
                del self._unsaved[: len(settled)]
                self._saved_progress = progress

        self._saving = True
        reports = [Outcome(key, "queued", progress=progress[key]) for key in changed]
        self._writer.submit(partial(self._written.record, [], settled + reports), done)
