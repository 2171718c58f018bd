"""The trio shell around a core, and the command that starts it."""

import contextlib
import dataclasses
import gc
import logging
import os
import signal
from collections.abc import Callable
from pathlib import Path
from random import Random, SystemRandom

import click
import trio

from orbitmix.settings import LOCK_FILE, SUPERVISOR_VARIABLE, Config, Role, load_config
from orbitmix.storage import locks, scrub
from orbitmix.transport import Clock, Scheduler, Sockets
from orbitmix.transport.shell import Shell

from ._core import Core
from ._logs import log_as_json
from ._metrics import listen_for_scrapes, serve_metrics

log = logging.getLogger("orbitmix")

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
            os.chdir(config.folder)  # So that it finds its files even if the folder is renamed.
            trio.run(_serve, dataclasses.replace(config, folder=Path()), make_core)

    return command


async def _serve(config: Config, make_core: MakeCore) -> None:
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_run_cores, config, make_core)
                if supervisor := os.environ.get(SUPERVISOR_VARIABLE):
                    nursery.start_soon(_follow, int(supervisor))
                await anext(signals)
                nursery.cancel_scope.cancel()
        except ExceptionGroup as group:  # Such as a port in use, which is told in one line.
            raise group.exceptions[0] from None
    log.info("stopped")


async def _run_cores(config: Config, make_core: MakeCore) -> None:
    """A core never sees time step. When the system's does, a new core starts from what is on disk.

    Peers go by Unix time, so the old core cannot simply keep to its own.
    """
    while True:
        clock = Clock()
        await _run_core(config, make_core, clock)
        way = "forward" if clock.behind_s > 0 else "back"
        log.warning(f"the clock jumped {way} by {abs(clock.behind_s):.0f} s; starting afresh")
        gc.unfreeze()
        gc.collect()


async def _run_core(config: Config, make_core: MakeCore, clock: Clock) -> None:
    with contextlib.ExitStack() as stack:
        stack.callback(scrub, config.folder)
        scheduler = Scheduler(clock.now_s(), config.settings.limits.queue_packets)
        core = make_core(config, scheduler, SystemRandom())
        stack.callback(core.close)
        sockets = Sockets(scheduler, config.own.listen, clock)
        stack.callback(sockets.close)
        scrapes = None
        if config.settings.testbed.metrics and config.port:
            scrapes = stack.enter_context(listen_for_scrapes(config.own.listen, config.port))
        gc.freeze()  # A full collection over what start-up built would stall packets.
        async with trio.open_nursery() as nursery:
            if scrapes:
                nursery.start_soon(serve_metrics, scrapes, core)
            await Shell(scheduler, sockets).run()
            nursery.cancel_scope.cancel()


async def _follow(supervisor: int) -> None:
    """Stops when the supervisor is gone, so that even killing it leaves no process behind."""
    while os.getppid() == supervisor:
        await trio.sleep(0.5)
    signal.raise_signal(signal.SIGTERM)
