"""`expose`, `forward` and `proxy`."""

import signal
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path

import anyio
import click
from anyio.abc import SocketAttribute, SocketListener

from orbitmix.cli.options import SECONDS, home_option
from orbitmix.cli.terminal import note
from orbitmix.errors import InputError, OrbitmixError

from .. import Client
from ..mail import Home
from ..streams import StreamError, connect_to_daemon
from ..tunnels import SERVICE, Entry, Exit, Target, serve_callers

_LOOPBACK = "127.0.0.1"
_RETRY_S = 1.0

_port_option = click.option(
    "--port", required=True, type=click.IntRange(0, 65_535), metavar="N", help="0 takes any."
)
_idle_option = click.option(
    "--idle",
    "idle_s",
    type=SECONDS,
    default=3600,
    show_default=True,
    help="Break a connection on which nothing has moved for this long.",
)


@click.command()
@home_option
@click.option(
    "--allow", required=True, multiple=True, metavar="HOST:PORT", help="A target. Repeat for more."
)
@click.argument("more", nargs=-1, metavar="")
@_idle_option
def expose(home: Path, allow: tuple[str, ...], more: tuple[str, ...], idle_s: float) -> None:
    """Connect this user's contacts to these targets, and to no others.

    A target must be asked for as it is written here. Runs until Ctrl-C.

    \b
    Example:
      orbitmix expose --home net/users/bob --allow localhost:8000 --allow localhost:22
    """
    allowed = [Target.parse(each) for each in allow + more]
    _run(partial(_expose, home, allowed, _checked(idle_s)))


@click.command()
@home_option
@click.argument("recipient")
@click.argument("target", metavar="HOST:PORT")
@_port_option
@_idle_option
def forward(home: Path, recipient: str, target: str, port: int, idle_s: float) -> None:
    """Carry connections from a port on loopback to a target that RECIPIENT exposes, like ssh -L.

    Runs until Ctrl-C.

    \b
    Example:
      orbitmix forward --home net/users/alice bob localhost:22 --port 2222
    """
    _run(partial(_enter, home, recipient, Target.parse(target), port, _checked(idle_s)))


@click.command()
@home_option
@click.argument("recipient")
@_port_option
@_idle_option
def proxy(home: Path, recipient: str, port: int, idle_s: float) -> None:
    """Run a SOCKS5 proxy on loopback, to the targets that RECIPIENT exposes.

    Names are resolved at the far end. Runs until Ctrl-C.

    \b
    Example:
      orbitmix proxy --home net/users/alice bob --port 1080
      curl --proxy socks5h://127.0.0.1:1080 http://localhost:8000/
    """
    _run(partial(_enter, home, recipient, None, port, _checked(idle_s)))


def _checked(idle_s: float) -> float:
    if not idle_s:
        raise InputError("--idle must be more than 0")
    return idle_s


def _run(work: Callable[[], Coroutine[None, None, None]]) -> None:
    async def until_signal() -> None:
        with anyio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
            async with anyio.create_task_group() as group:
                group.start_soon(work)
                await anext(signals)
                group.cancel_scope.cancel()

    try:
        anyio.run(until_signal, backend="trio")
    except ExceptionGroup as group:
        error: Exception = group
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        raise error from None


async def _expose(home: Path, allowed: list[Target], idle_s: float) -> None:
    serve = Exit(allowed, idle_s, note).serve
    was_up = is_up = False
    async with Client(home) as client, anyio.create_task_group() as group:
        while True:  # It outlasts a restart of the client daemon.
            try:
                async with client.listen(SERVICE) as listener:
                    was_up = is_up = True
                    note(f"exposing {', '.join(map(str, allowed))} to this user's contacts")
                    async for stream in listener:
                        group.start_soon(serve, stream)
            except StreamError as error:
                if not was_up:
                    raise
                if is_up:
                    note(f"{error}; waiting for it")
                is_up = False
            await anyio.sleep(_RETRY_S)


async def _enter(
    home: Path, recipient: str, target: Target | None, port: int, idle_s: float
) -> None:
    with Home(home) as user:
        user.correspondence.resolve(recipient)
    await (await connect_to_daemon(home)).aclose()  # Fails now if there is no daemon.
    try:
        listeners = await anyio.create_tcp_listener(local_host=_LOOPBACK, local_port=port)
    except OSError as error:
        raise OrbitmixError(f"cannot listen on port {port}: {error.strerror}") from None
    async with listeners, Client(home) as client, anyio.create_task_group() as group:
        entry = Entry(client, recipient, idle_s, note)
        serve = partial(entry.forward, target) if target else entry.proxy
        group.start_soon(entry.keep_spares)
        what = f"forwarding to {target}" if target else "SOCKS5 proxy"
        note(f"{what} on {_LOOPBACK}:{listeners.extra(SocketAttribute.local_port)}")
        (listener,) = listeners.listeners
        assert isinstance(listener, SocketListener)
        await serve_callers(listener, serve, note)
