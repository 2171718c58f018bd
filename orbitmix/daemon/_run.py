"""The trio shell around a core, and the command that starts it."""

import contextlib
import gc
import logging
import os
import signal
import time
from collections.abc import Callable
from pathlib import Path
from random import Random, SystemRandom

import click
import trio

from orbitmix.settings import LOCK_FILE, SUPERVISOR_VARIABLE, Config, Role, load_config
from orbitmix.storage import locks
from orbitmix.transport import Scheduler, Sockets
from orbitmix.transport.shell import Shell

from ._core import Core
from ._logs import log_as_json
from ._metrics import listen_for_scrapes, serve_metrics

MakeCore = Callable[[Config, Scheduler, Random], Core]


def daemon_command(role: Role, make_core: MakeCore, summary: str, example: str) -> click.Command:
    @click.command(
        role,
        help=f"{summary}\n\nRuns in the foreground and logs to standard error.\n\n\b\n"
        f"Example:\n  orbitmix {role} --config net/{example}/config.toml",
    )
    @click.option(
        "--config", "path", required=True, type=Path, metavar="FILE", help="Its settings."
    )
    def command(path: Path) -> None:
        config = load_config(path, role)
        log_as_json(role, config.own.name)
        with locks.hold(config.folder / LOCK_FILE, f"the {role} of {path} is already running"):
            trio.run(_serve, config, make_core)

    return command


async def _serve(config: Config, make_core: MakeCore) -> None:
    with contextlib.ExitStack() as stack:
        signals = stack.enter_context(trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM))
        scheduler = Scheduler(time.time(), config.settings.limits.queue_packets)
        core = make_core(config, scheduler, SystemRandom())
        stack.callback(core.close)
        sockets = Sockets(scheduler, config.own.listen)
        stack.callback(sockets.close)
        scrapes = None
        if config.settings.testbed.metrics and config.port:
            scrapes = stack.enter_context(listen_for_scrapes(config.own.listen, config.port))
        gc.freeze()  # A full collection over what start-up built would stall packets.
        async with trio.open_nursery() as nursery:
            nursery.start_soon(Shell(scheduler, sockets).run)
            if scrapes:
                nursery.start_soon(serve_metrics, scrapes, core)
            if supervisor := os.environ.get(SUPERVISOR_VARIABLE):
                nursery.start_soon(_follow, int(supervisor))
            await anext(signals)
            nursery.cancel_scope.cancel()
    logging.getLogger("orbitmix").info("stopped")


async def _follow(supervisor: int) -> None:
    """Stops when the supervisor is gone, so that even killing it leaves no process behind."""
    while os.getppid() == supervisor:
        await trio.sleep(0.5)
    signal.raise_signal(signal.SIGTERM)
