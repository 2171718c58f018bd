"""The asynchronous face of a user's home."""

import contextlib
import os
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import Self, TypeVar

import anyio

from orbitmix.addressing import split_mail_name
from orbitmix.errors import InputError, OrbitmixError
from orbitmix.transport import CallError

from .mail import POLL_S, Home, Message, Store
from .streams import Listener, Stream, open_stream

T = TypeVar("T")

_ASK_PROVIDER_EVERY_S = 0.1
_LOOK_FOR_DAEMON_EVERY_S = 1.0


class DeliveryError(OrbitmixError):
    """A message ended as failed. The text is the reason."""


class UnreadableError(OrbitmixError):
    """A message came that cannot be opened. It is discarded; `receive` again for the next."""


class Client:
    """Sends and receives as the user whose home is `home`. Use it in `async with`.

    To give up waiting, cancel the call as you would any other; no message is lost by that.
    """

    def __init__(self, home: str | os.PathLike[str]) -> None:
        self._home = Home(Path(home))
        self._turn = threading.Lock()
        # For the event loop's own use, which must not wait for a thread's turn.
        self._store = Store(self._home.folder, self._home.config.settings.limits)
        self._polling = anyio.Lock()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._store.close()
        with anyio.CancelScope(shield=True):
            await self._in_thread(self._home.close)

    @property
    def address(self) -> str:
        """What others need to write to this user."""
        return self._home.correspondence.address.text(self._home.config.roster)

    async def send(
        self,
        recipient: str,
        content: str | bytes,
        *,
        name: str | None = None,
        anonymous: bool = False,
    ) -> str:
        """Queues a message for a contact or an address, and gives its id once it is on disk."""
        message_id, warning = await self._in_thread(
            lambda: self._home.send(recipient, content, name, anonymous)
        )
        if warning:
            warnings.warn(f"the message is queued, but {warning}", RuntimeWarning, stacklevel=2)
        return message_id.hex()

    async def wait_delivered(self, message_id: str) -> None:
        """Returns once the message is in the recipient's mailbox, or raises DeliveryError."""
        try:
            key = bytes.fromhex(message_id)
        except ValueError:
            raise InputError(f"{message_id!r} is not a message id") from None
        while True:
            version = self._store.version()
            if (sent := await self._in_thread(lambda: self._home.state(key))).state != "queued":
                break
            await self._wait_for_change(version)
            await self._in_thread(self._home.update_outbox)
        if sent.state == "failed":
            raise DeliveryError(sent.reason)

    async def receive(self) -> Message:
        """The next new message. Waits for one, also while the provider cannot be reached."""
        while True:
            version = self._store.version()
            if (found := await self._in_thread(self._next)) is None:
                await self._wait_for_change(version)
            elif self._store.mark_read(found[0]):  # With no await after it, for cancellation.
                if found[1] is None:
                    message_id = split_mail_name(found[0])[0]
                    raise UnreadableError(f"message {message_id.hex()} cannot be opened")
                return found[1]

    async def connect(self, recipient: str, service: str) -> Stream:
        """Opens a stream to a service of a contact or an address, or raises StreamError."""
        to = await self._in_thread(lambda: self._home.correspondence.resolve(recipient))
        return await open_stream(self._home.config, to, service)

    def listen(self, service: str) -> Listener:
        """Accepts the streams that contacts open to `service`. Use it in `async with`."""
        return Listener(self._home.config, service)

    def _next(self) -> tuple[bytes, Message | None] | None:
        home = self._home
        if not (unread := home.store.next_unread()) and not home.daemon_is_running:
            with contextlib.suppress(CallError):
                home.fetch()
            unread = home.store.next_unread()
        return (unread[0], home.correspondence.open(*unread)) if unread else None

    async def _wait_for_change(self, version: object) -> None:
        """Until the daemon has written to the store, or with no daemon for a moment."""
        if not self._home.daemon_is_running:
            await anyio.sleep(_ASK_PROVIDER_EVERY_S)
        elif self._store.version() == version:
            if not self._polling.locked():
                self._polling = anyio.Lock()  # The last may have been on another event loop.
            async with self._polling:  # However many wait, one polls.
                while self._store.version() == version and self._home.daemon_is_running:
                    with anyio.move_on_after(_LOOK_FOR_DAEMON_EVERY_S):
                        while self._store.version() == version:
                            await anyio.sleep(POLL_S)

    async def _in_thread(self, work: Callable[[], T]) -> T:
        def in_turn() -> T:
            with self._turn:
                return work()

        return await anyio.to_thread.run_sync(in_turn)
