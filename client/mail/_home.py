"""A user's home, for commands and programs: it leaves the link to the daemon, if that is running.

Otherwise it talks to the provider itself, in large cells and without cover.
"""

import time
from pathlib import Path
from typing import Self

from orbitmix.errors import InputError, OrbitmixError, PeerError
from orbitmix.protocol import EXCHANGE, REGISTER, ProviderCell, Registration
from orbitmix.settings import CONFIG_FILE, LOCK_FILE, Config, load_config
from orbitmix.storage import locks
from orbitmix.transport import BlockingCaller, CallError, Unreachable

from ._correspondence import Correspondence
from ._exchange import Exchange
from ._scrubber import Scrubber
from ._store import Outgoing, Store

_CELL_BYTES = 256 * 1024
_DAEMON_SILENCE_S = 5.0
POLL_S = 0.05
"""Between looks at the store, for whoever waits for the daemon to write to it."""


def load_home_config(folder: Path) -> Config:
    if not (folder / CONFIG_FILE).is_file():
        raise InputError(f"{folder} is not a user's home: it has no {CONFIG_FILE}")
    return load_config(folder / CONFIG_FILE, "client")


class Home:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.config = load_home_config(folder)
        self.store = Store(folder, self.config.settings.limits)
        self.correspondence = Correspondence(self.config, self.store)
        self._routes_itself = self.config.settings.client.routing == "client"
        self._provider = self.correspondence.provider.peer
        self._exchange = Exchange(self.config, self.store)
        self._caller: BlockingCaller | None = None
        self._scrubber = Scrubber(folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self.store.close()
        self._scrubber.close()
        if self._caller:
            self._caller.close()

    @property
    def daemon_is_running(self) -> bool:
        if locks.holder(self.folder / LOCK_FILE) is not None:
            return True
        self.check_in_place()  # Or we would talk without cover, beside a daemon that we cannot see.
        return False

    def check_in_place(self) -> None:
        if not (self.folder / CONFIG_FILE).exists():
            raise OrbitmixError(f"{self.folder} was moved or removed while it was in use")

    def register(self, invitation: bytes = b"") -> None:
        try:
            self._connection().call(self._provider, REGISTER, Registration(invitation))
        except Unreachable as error:
            raise Unreachable(f"{error}; is the testbed up?") from None

    def send(
        self, recipient: str, content: str | bytes, name: str | None, anonymous: bool
    ) -> tuple[bytes, str | None]:
        """The id of the queued message, and a warning if it cannot move on yet."""
        self.correspondence.check_size(self.correspondence.resolve(recipient), len(content))
        no_daemon = not self.daemon_is_running
        if no_daemon and not self._routes_itself:
            # Fails before anything is queued if the provider is not there, and frees the room of
            # messages that were settled while nobody was listening.
            self._exchange_once(fetch=False)
        message_id = self.correspondence.queue(recipient, content, name, anonymous, time.time())
        if not no_daemon:
            return message_id, None
        if self._routes_itself:
            return message_id, "the client daemon is not running, and only it can send this"
        try:
            while (state := self.state(message_id)).state == "queued" and not state.handed:
                if trouble := self._exchange_once(fetch=False).trouble:
                    raise OrbitmixError(trouble)
        except OrbitmixError as error:
            return message_id, f"it waits in the outbox, since {error}"
        return message_id, None

    def state(self, message_id: bytes) -> Outgoing:
        if (outgoing := self.store.outgoing(message_id)) is None:
            raise InputError(f"there is no message {message_id.hex()} in the outbox")
        return outgoing

    def update_outbox(self) -> None:
        """Brings the states of sent messages up to date, as far as the provider can be reached."""
        if self.daemon_is_running:
            return
        try:
            while not self._routes_itself and _moved(self._exchange_once(fetch=False)):
                pass
        except CallError:
            pass
        self.store.expire(time.time(), self._exchange.provider_s)

    def fetch(self, patience_s: float = 0.0) -> bool:
        """Brings in some mail. True if all that the provider had is now here.

        A daemon outlasts its provider's restart, so one is waited for `patience_s` at least.
        """
        if self.daemon_is_running:
            return self._sync_with_daemon(patience_s)
        response = self._exchange_once(fetch=True)
        if response.mail:  # Say at once that it is stored; the caller may not be back.
            self._exchange_once(fetch=False)
        return not response.has_stored_mail

    def _sync_with_daemon(self, patience_s: float) -> bool:
        usual_s = _DAEMON_SILENCE_S + 3 / self.config.settings.client.exchange_rate
        request, deadline_s = self.store.request_sync(), time.monotonic() + max(patience_s, usual_s)
        while (sync := self.store.sync()).answered < request:
            if not self.daemon_is_running:
                return False
            if time.monotonic() > deadline_s:
                raise Unreachable(f"the client daemon gets no answer from {self._provider.name}")
            time.sleep(POLL_S)
        return bool(sync.caught_up)

    def _connection(self) -> BlockingCaller:
        self._caller = self._caller or BlockingCaller(self.config.secrets.control, self._provider)
        return self._caller

    def _exchange_once(self, fetch: bool) -> ProviderCell:
        cell = self._exchange.cell(time.time(), _CELL_BYTES, steady=False, fetch=fetch, packets=[])
        try:
            response = self._connection().call(self._provider, EXCHANGE, cell)
            if changes := self._exchange.read(response):
                changes.write(self.store)
                self._exchange.confirm(changes)
        except Unreachable as error:
            raise Unreachable(f"{error}; is the testbed up?") from None
        except PeerError as error:
            raise OrbitmixError(f"{self._provider.name} misbehaves: {error.reason}") from None
        return response


def _moved(response: ProviderCell) -> bool:
    settled = any(outcome.state != "queued" for outcome in response.outcomes)
    return not response.trouble and (settled or bool(response.uploaded))
