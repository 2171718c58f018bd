"""Carries TCP connections over streams: an entry at one user, and an exit at another.

The entry writes a target, as in a SOCKS5 request. The exit answers with one byte, a SOCKS5 reply
code. All else is the connection's own.
"""

import contextlib
import errno
from collections.abc import AsyncIterator, Callable, Collection, Iterator

import anyio
from anyio.abc import ByteStream, SocketStream

from orbitmix.addressing import looks_like_address
from orbitmix.errors import OrbitmixError

from .. import Client
from ..streams import Stream, StreamError, StreamRefused, StreamUnanswered, is_untouched
from ._relaying import PROGRAM_LEFT, Complain, relay, reset_on_close
from ._socks import Reply, Target, TunnelError, read_request

SERVICE = "tcp"
_CONNECT_S = 10.0
_REQUEST_S = 10.0
_SPARES = 2
_SPARE_PAUSE_S = 1.0, 60.0
_TRUSTED_S = 300.0
_MAX_TRUSTED = 256
_REASONS = {
    Reply.NOT_ALLOWED: "the exposing user does not allow it",
    Reply.HOST_UNREACHABLE: "the far end cannot reach it",
    Reply.CONNECTION_REFUSED: "it refused the far end's connection",
}


class Exit:
    def __init__(self, allowed: Collection[Target], idle_s: float, complain: Complain) -> None:
        self._allowed = allowed
        self._idle_s = idle_s
        self._complain = complain

    async def serve(self, stream: Stream) -> None:
        """Its complaints name no user, and are only of what the exit itself decided."""
        target = None
        try:
            async with stream:
                with anyio.fail_after(self._idle_s):
                    target = await Target.read(stream)
                try:
                    tcp = await self._connect(stream, target)
                except TunnelError as error:
                    self._complain(f"{target}: {error}")
                    await stream.send(bytes([error.reply or Reply.FAILURE]))
                    return
                async with tcp:
                    reset_on_close(tcp, True)
                    await stream.send(bytes([Reply.SUCCEEDED]))
                    await relay(tcp, stream, self._idle_s)
        except PROGRAM_LEFT:
            pass
        except OrbitmixError as error:
            self._complain(f"{target}: {error}" if target else str(error))

    async def _connect(self, stream: Stream, target: Target) -> SocketStream:
        if looks_like_address(stream.peer):  # The stream may be older than the contact's removal.
            raise TunnelError("the caller is no longer a contact", Reply.NOT_ALLOWED)
        if target not in self._allowed:
            raise TunnelError("not on the list of --allow", Reply.NOT_ALLOWED)
        try:
            with anyio.fail_after(_CONNECT_S):
                return await anyio.connect_tcp(*target)
        except TimeoutError:
            raise TunnelError(f"no answer in {_CONNECT_S:g} s", Reply.HOST_UNREACHABLE) from None
        except OSError as error:
            causes = getattr(error.__cause__, "exceptions", [error.__cause__ or error])
            if any(getattr(cause, "errno", 0) == errno.ECONNREFUSED for cause in causes):
                raise TunnelError("connection refused", Reply.CONNECTION_REFUSED) from None
            raise TunnelError(f"cannot connect: {causes[0]}", Reply.HOST_UNREACHABLE) from None


class Entry:
    """A round trip takes seconds, so it saves two. It keeps spare streams open, whose handshake is
    done. And it lets the caller begin at once if the target was reached a short while ago."""

    def __init__(self, client: Client, recipient: str, idle_s: float, complain: Complain) -> None:
        self._client = client
        self._recipient = recipient
        self._idle_s = idle_s
        self._complain = complain
        self._offer, self._spares = anyio.create_memory_object_stream[Stream]()
        self._reached_s: dict[Target, float] = {}

    @property
    def has_spare(self) -> bool:
        return bool(self._offer.statistics().tasks_waiting_send)

    async def keep_spares(self) -> None:
        with self._offer, self._spares:
            async with anyio.create_task_group() as group:
                for _ in range(_SPARES):
                    group.start_soon(self._keep_a_spare)

    async def forward(self, target: Target, caller: SocketStream) -> None:
        async with caller:
            with self._reporting(target):
                reset_on_close(caller, True)
                async with await self._open(target) as tunnel:
                    await relay(caller, tunnel, self._idle_s)

    async def proxy(self, caller: SocketStream) -> None:
        async with caller:
            target = None
            with self._reporting(None):
                async with _replying_to(caller):
                    with anyio.fail_after(_REQUEST_S):
                        target = await read_request(caller)
            if target:
                with self._reporting(target):
                    await self._proxy_to(target, caller)

    async def _proxy_to(self, target: Target, caller: SocketStream) -> None:
        async with contextlib.AsyncExitStack() as stack:
            async with _replying_to(caller):
                tunnel = await stack.enter_async_context(await self._open(target))
                if anyio.current_time() > self._reached_s.get(target, -1e99) + _TRUSTED_S:
                    await tunnel.await_verdict()
            reset_on_close(caller, True)
            await caller.send(Reply.SUCCEEDED.pack())
            await relay(caller, tunnel, self._idle_s)

    async def _open(self, target: Target) -> "_Tunnel":
        def remember(reached: bool) -> None:
            self._reached_s.pop(target, None)
            if reached:
                self._reached_s[target] = anyio.current_time()
            if len(self._reached_s) > _MAX_TRUSTED:
                del self._reached_s[next(iter(self._reached_s))]

        stream = await self._spare()
        if stream is None:
            try:
                stream = await self._client.connect(self._recipient, SERVICE)
            except StreamError:
                remember(False)
                raise
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(stream)
            await stream.send(target.pack())
            stack.pop_all()
        return _Tunnel(stream, remember)

    async def _spare(self) -> Stream | None:
        with contextlib.suppress(anyio.WouldBlock):
            while not is_untouched(stream := self._spares.receive_nowait()):
                await anyio.aclose_forcefully(stream)
            return stream
        return None

    async def _keep_a_spare(self) -> None:
        pause_s = _SPARE_PAUSE_S[0]
        while True:
            try:
                stream = await self._client.connect(self._recipient, SERVICE)
            except OrbitmixError:  # A caller will meet it too, and it is reported then.
                await anyio.sleep(pause_s)
                pause_s = min(2 * pause_s, _SPARE_PAUSE_S[1])
                continue
            pause_s = _SPARE_PAUSE_S[0]
            try:
                await self._offer.send(stream)
            except BaseException:
                await anyio.aclose_forcefully(stream)
                raise

    @contextlib.contextmanager
    def _reporting(self, target: Target | None) -> Iterator[None]:
        try:
            yield
        except OrbitmixError as error:
            self._complain(f"{target}: {error}" if target else str(error))
        except PROGRAM_LEFT:
            pass


class _Tunnel(ByteStream):
    """A stream on which a target has been asked for. Its first byte is the exit's verdict."""

    def __init__(self, stream: Stream, remember: Callable[[bool], None]) -> None:
        self._stream = stream
        self._remember = remember
        self._reached = False

    async def await_verdict(self) -> None:
        if self._reached:
            return
        try:
            (code,) = await self._stream.receive(1)
        except anyio.EndOfStream:
            code = Reply.FAILURE
        except StreamError as error:
            self._remember(False)
            raise TunnelError(str(error), Reply.NETWORK_UNREACHABLE) from None
        self._reached = code == Reply.SUCCEEDED
        self._remember(self._reached)
        if not self._reached:
            reply = Reply(code) if code in _REASONS else Reply.FAILURE
            raise TunnelError(_REASONS.get(reply, "the far end failed"), reply)

    async def receive(self, max_bytes: int = 65536) -> bytes:
        await self.await_verdict()
        return await self._stream.receive(max_bytes)

    async def send(self, item: bytes) -> None:
        await self._stream.send(item)

    async def send_eof(self) -> None:
        await self._stream.send_eof()

    async def aclose(self) -> None:
        """Only `send_eof` writes the end, so anything else breaks the stream."""
        await anyio.aclose_forcefully(self._stream)


@contextlib.asynccontextmanager
async def _replying_to(caller: SocketStream) -> AsyncIterator[None]:
    """Tells a SOCKS5 caller of a failure."""
    try:
        yield
    except OrbitmixError as error:
        replies = {StreamRefused: Reply.NOT_ALLOWED, StreamUnanswered: Reply.NETWORK_UNREACHABLE}
        reply = error.reply if isinstance(error, TunnelError) else Reply.FAILURE
        reply = next((replies[kind] for kind in replies if isinstance(error, kind)), reply)
        if reply:
            with contextlib.suppress(*PROGRAM_LEFT):
                await caller.send(reply.pack())
        raise
