"""The `orbitmix` command: finds subcommands by name and turns every failure into one line."""

import importlib
import os
import signal
import sys
from typing import Any, NoReturn

import click

from orbitmix.cli._repeats import warn_of_repeated_options
from orbitmix.cli._streams import guard_streams
from orbitmix.cli.interrupts import end_on_interrupt, unwind_on_interrupt, was_interrupted
from orbitmix.cli.terminal import printable
from orbitmix.errors import InputError, OrbitmixError

# Loaded on use, so that `send` does not pay for SciPy or SEAL.
_MODULES = {
    "demo": "orbitmix.deploy._demo",
    "init": "orbitmix.deploy.create._command",
    "up": "orbitmix.deploy.run._commands",
    "down": "orbitmix.deploy.run._commands",
    "upgrade": "orbitmix.deploy.run._upgrade",
    "invite": "orbitmix.deploy.control._invite",
    "status": "orbitmix.deploy.monitor.status",
    "health": "orbitmix.deploy.monitor.liveness",
    "view": "orbitmix.deploy.view._command",
    "fault": "orbitmix.deploy.control.fault",
    "send": "orbitmix.client.commands._messages",
    "recv": "orbitmix.client.commands._messages",
    "messages": "orbitmix.client.commands._messages",
    "expose": "orbitmix.client.commands._tunnels",
    "forward": "orbitmix.client.commands._tunnels",
    "proxy": "orbitmix.client.commands._tunnels",
    "identity": "orbitmix.client.commands._identity",
    "contact": "orbitmix.client.commands._identity",
    "topology": "orbitmix.cli._topology",
    "rtt": "orbitmix.cli._rtt",
    "pir": "orbitmix.lab.pir._command",
    "simulate": "orbitmix.simulation._command",
    "lab": "orbitmix.lab._command",
    "directory": "orbitmix.directory._daemon",
    "emulator": "orbitmix.emulator._daemon",
    "mixnode": "orbitmix.mixnode._daemon",
    "provider": "orbitmix.provider._daemon",
    "client": "orbitmix.client.daemon._command",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(importlib.import_module(_MODULES[cmd_name]), cmd_name)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, arguments = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:  # As when a shell completes a word.
            warn_of_repeated_options(command, arguments)
        return name, command, arguments

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # Click would print an empty line first.
            raise click.Abort from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="orbitmix", message="orbitmix %(version)s")
def orbitmix() -> None:
    """A mix network for low-orbit satellite constellations.

    \b
    Examples:
      orbitmix demo
      orbitmix init net && orbitmix up net --detach
      orbitmix send --home net/users/alice bob "hello"
      orbitmix recv --home net/users/bob --wait 30
    """
    unwind_on_interrupt()  # The subcommand is loaded, and about to run.


def _fail(message: str, code: int) -> NoReturn:
    if was_interrupted():
        message, code = "interrupted", 1
    click.echo(f"orbitmix: {printable(' '.join(message.splitlines()))}", err=True)
    sys.exit(code)


def main() -> None:
    # Our matrices are small; a BLAS thread pool in each of many daemons only costs memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if os.getpid() == 1:  # In a container, where a signal that has no handler yet is ignored.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    guard_streams()
    try:
        try:
            sys.exit(orbitmix.main(prog_name="orbitmix", standalone_mode=False))
        finally:
            end_on_interrupt()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", 1)
    except OrbitmixError as error:
        if error.__cause__ and os.environ.get("ORBITMIX_DEBUG"):  # As in a user's own function.
            raise
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except UnicodeEncodeError as error:
        text = error.object[error.start : error.end]
        _fail(f"{text!a} cannot be written as {error.encoding}; try a UTF-8 locale", 1)
    except (Exception, BaseExceptionGroup) as error:
        if os.environ.get("ORBITMIX_DEBUG"):
            raise
        _fail(f"internal error: {error!r} (ORBITMIX_DEBUG=1 shows where)", 1)
