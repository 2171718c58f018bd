"""A new testbed's settings: what the user chose, and what follows from its size."""

import math
from collections.abc import Callable
from pathlib import Path

import click
import msgspec

from orbitmix.cli.terminal import note
from orbitmix.errors import InputError
from orbitmix.plugins import anchored
from orbitmix.settings import (
    DESIGNS,
    Settings,
    default_design,
    make_settings,
    parse_assignments,
    read_toml,
)
from orbitmix.words import counted

_LEAST_TOKEN_LETTERS = 16
_FEW_DAEMONS, _PER_PROCESS = 8, 25

_Warn = Callable[[str], None]


design_option = click.option(
    "--design",
    type=click.Choice(list(DESIGNS)),
    help="rounds: fixed chains and timed rounds. paper: Poisson mixing and Loopix's cover. "
    "poisson: Poisson mixing, with cover that shows nothing on a link.  "
    "[default: rounds, or poisson if you name a setting that rounds lack]",
)


def chosen_settings(
    constellation: str | None,
    assignments: tuple[str, ...],
    path: Path | None = None,
    design: str | None = None,
) -> Settings:
    named = {"constellation": {"source": constellation}} if constellation is not None else {}
    from_file = anchored(read_toml(path), path.parent) if path else {}
    tables, named_setting = (from_file, named, parse_assignments(assignments)), None
    if design is None:
        design, named_setting = default_design(*tables)
    settings = make_settings(DESIGNS[design], *tables)
    if named_setting and not settings.in_rounds:
        note(f"note: {named_setting} belongs to Poisson mixing, so that is used, and not rounds")
    return settings


def fit_to_size(settings: Settings, providers: int, users: int, warn: _Warn) -> Settings:
    """Fills in what the user left open, and warns of choices that are unwise."""
    _check_trust(settings, warn)
    settings = _with_client_rate(settings, math.ceil(users / providers))
    settings = _with_shared_processes(settings, max(providers, users))
    _check_room_for_keys(settings, providers, users, warn)
    return settings


def _check_trust(settings: Settings, warn: _Warn) -> None:
    links = settings.links
    if settings.in_rounds and not links.retries and (links.loss_in_orbit or links.loss_to_ground):
        warn("in rounds, each lost packet tells of its sender, so lossy links need links.retries")
    if (authorities := settings.directory.authorities) % 2 == 0:
        warn(f"{authorities} authorities survive no more failures than {authorities - 1}")
    if settings.paths.strategy == "shortest":
        warn("with paths.strategy = shortest, the directory's routes choose every mix")
    if 0 < len(settings.testbed.metrics_token or "") < _LEAST_TOKEN_LETTERS:
        warn("testbed.metrics_token is short enough to be guessed from its hash, which is public")


def _with_client_rate(settings: Settings, users_each: int) -> Settings:
    """Clients that route share the slots that their provider's loops and replies leave."""
    if settings.client.routing != "client":
        return settings
    free = settings.traffic.rate * (1 - settings.traffic.loop_share)
    rate = settings.client.packet_rate or round(0.6 * free / max(users_each, 1), 2)
    if settings.in_rounds:  # The provider is one more sender like them.
        free = settings.traffic.rate
        rate = settings.client.packet_rate or round(free / (max(users_each, 1) + 1), 2)
    if rate * users_each >= free:
        raise InputError(
            f"client.packet_rate is {rate:g}, but traffic.rate leaves only {free:g} packets a "
            f"second for a provider's {counted(users_each, 'user')}"
        )
    client = msgspec.structs.replace(settings.client, packet_rate=max(rate, 0.01))
    return msgspec.structs.replace(settings, client=client)


def _check_room_for_keys(settings: Settings, providers: int, users: int, warn: _Warn) -> None:
    senders = providers + users * (settings.client.routing == "client")
    if settings.pir.mode == "pir" and senders > settings.pir.cached_keys:
        warn(
            f"{senders} senders look routes up, but pir.cached_keys is {settings.pir.cached_keys}, "
            "so they will keep sending their keys again: raise it, or set pir.mode = download"
        )


def _with_shared_processes(settings: Settings, most_of_a_kind: int) -> Settings:
    """A process takes 30 MB before it does anything, and each has to be woken on its own."""
    if settings.testbed.per_process or most_of_a_kind <= _FEW_DAEMONS:
        return settings
    testbed = msgspec.structs.replace(settings.testbed, per_process=_PER_PROCESS)
    return msgspec.structs.replace(settings, testbed=testbed)
