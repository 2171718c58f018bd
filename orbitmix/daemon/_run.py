"""The trio shell around one core or several, and the command that starts it."""

import contextlib
import dataclasses
import gc
import logging
import os
import signal
from collections.abc import Callable, Sequence
from pathlib import Path
from random import Random

import click
import trio

from orbitmix import compiled
from orbitmix.settings import LOCK_FILE, SUPERVISOR_VARIABLE, Config, Role, load_configs
from orbitmix.storage import locks, scrub
from orbitmix.transport import Clock, Scheduler, Sockets, Timing, allow_open_files
from orbitmix.transport.shell import Shell

from ._core import Core
from ._garbage import Collector
from ._logs import log_as_json
from ._metrics import listen_for_scrapes, serve_metrics
from ._random import SecureRandom
from ._timing import timing_for, why_interpreted

log = logging.getLogger("orbitmix")

MakeCore = Callable[[Config, Scheduler, Random], Core]
_FILES_EACH = 32  # Sockets, databases, keys and selectors.


def daemon_command(role: Role, make_core: MakeCore, summary: str, example: str) -> click.Command:
    @click.command(
        role,
        help=f"{summary}\n\nRuns in the foreground and logs to standard error.\n\n\b\n"
        f"Example:\n  orbitmix {role} --config net/{example}/config.toml",
    )
    @click.option(
        "--config",
        "paths",
        required=True,
        multiple=True,
        type=Path,
        metavar="FILE",
        help="Its settings. Repeat it to run several in one process.",
    )
    def command(paths: tuple[Path, ...]) -> None:
        paths = tuple({path.resolve(): path for path in paths}.values())
        configs = load_configs(paths, role)
        for config in configs:
            config.roster.refuse_if_simulated()
        log_as_json(role, configs[0].own.name if len(configs) == 1 else "")
        allow_open_files(sum(_FILES_EACH + config.node_count for config in configs))
        with contextlib.ExitStack() as stack:
            for path in paths:
                taken = f"the {role} of {path} is already running"
                stack.enter_context(locks.hold(path.parent / LOCK_FILE, taken))
            timing = timing_for(configs)
            if timing.compiled:
                compiled.load(role)  # Before any core's time starts to run.
            elif why := why_interpreted(configs):
                log.warning(f"this busy {role} runs no compiled code, so it is slower: {why}")
            trio.run(_serve, _from_inside(configs), timing, make_core)

    return command


def _from_inside(configs: Sequence[Config]) -> list[Config]:
    """Works from the folder that holds them all, to find their files even if it is renamed."""
    folders = [config.folder.resolve() for config in configs]
    os.chdir(common := os.path.commonpath(folders))
    return [
        dataclasses.replace(config, folder=folder.relative_to(common))
        for config, folder in zip(configs, folders, strict=True)
    ]


async def _serve(configs: Sequence[Config], timing: Timing, make_core: MakeCore) -> None:
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_run_afresh, configs, timing, make_core)
                if supervisor := os.environ.get(SUPERVISOR_VARIABLE):
                    nursery.start_soon(_follow, int(supervisor))
                await anext(signals)
                nursery.cancel_scope.cancel()
        except ExceptionGroup as group:  # Such as a port in use, which is told in one line.
            raise group.exceptions[0] from None
    for config in configs:
        log.info("stopped", extra={"daemon": config.own.name})


async def _run_afresh(configs: Sequence[Config], timing: Timing, make_core: MakeCore) -> None:
    """A core never sees time step. When the system's does, a new core starts from what is on disk.

    Peers go by Unix time, so the old core cannot simply keep to its own.
    """
    while True:
        clock = Clock()
        await _run_cores(configs, timing, make_core, clock)
        way = "forward" if clock.behind_s > 0 else "back"
        log.warning(f"the clock jumped {way} by {abs(clock.behind_s):.0f} s; starting afresh")
        gc.collect()


async def _run_cores(
    configs: Sequence[Config], timing: Timing, make_core: MakeCore, clock: Clock
) -> None:
    with contextlib.ExitStack() as stack:
        daemons, scraped = [], []
        for config in configs:
            stack.callback(scrub, config.folder)
            scheduler = Scheduler(clock.now_s(), config.settings.limits.queue_packets, timing)
            core = make_core(config, scheduler, SecureRandom())
            stack.callback(core.close)
            daemons.append(_sockets_for(core, clock))
            stack.callback(daemons[-1].close)
            if config.settings.testbed.metrics and config.port:
                listener = listen_for_scrapes(config.own.listen, config.port)
                scraped.append((stack.enter_context(listener), core))
        collector = stack.enter_context(Collector())
        async with trio.open_nursery() as nursery:
            for listener, core in scraped:
                nursery.start_soon(serve_metrics, listener, core)
            await Shell(clock, daemons, collector.step).run()
            nursery.cancel_scope.cancel()


def _sockets_for(core: Core, clock: Clock) -> Sockets:
    host = core.config.own.listen
    if core.fast_path:
        return core.fast_path.sockets(host, clock)
    return Sockets(core.scheduler, host, clock)


async def _follow(supervisor: int) -> None:
    """Stops when the supervisor is gone, so that even killing it leaves no process behind."""
    while os.getppid() == supervisor:
        await trio.sleep(0.5)
    signal.raise_signal(signal.SIGTERM)
