"""Writes a new testbed: settings, a roster, and a folder and key for each daemon and user."""

import dataclasses
import math
import shutil
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import msgspec

from orbitmix.addressing import UserAddress, check_name, write_contacts
from orbitmix.cli.constellation_options import report_links, report_problems
from orbitmix.cli.terminal import note
from orbitmix.discovery import draw_key_of, new_draw_secret
from orbitmix.errors import InputError
from orbitmix.orbits import Site, Topology, format_time, source_file
from orbitmix.orbits.link_models import link_file
from orbitmix.orbits.tracks import tracks_csv
from orbitmix.packet import public_key
from orbitmix.settings import (
    ROSTER_FILE,
    SETTINGS_FILE,
    TRACKS_FILE,
    ConfigFile,
    Member,
    Role,
    Roster,
    Secrets,
    Settings,
    client_code,
    to_toml,
)
from orbitmix.settings.constellation import load_constellation
from orbitmix.storage import named, read_bytes, write_whole

from .. import ports
from ..testbed import DAEMONS, ELEMENTS_FILE, LINKS_FILE, OPERATOR_FILE, PUBLIC_MODE, USERS, Testbed
from ._plugins import check_code, copy_code
from ._sites import choose_sites, provider_names
from .settings import fit_to_size
from .survey import survey

_LOOPBACK = "127.0.0.1"
_SATELLITES_PER_HOST = 2000


def create_testbed(
    folder: Path,
    settings: Settings,
    users: Sequence[str],
    providers: int | None = None,
    reserve: Callable[[Path, int], int] = ports.reserve,
    place: Callable[[Testbed], None] | None = None,
    new_secrets: Callable[[], Secrets] = Secrets,
    draw: bytes | None = None,
) -> Testbed:
    """Checks everything first, and leaves nothing behind if it fails.

    The daemons are on this machine's loopback, unless `place` then moves them. Only a simulation
    brings its own `new_secrets` and `draw` key.
    """
    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty")
    if len({check_name(user).casefold() for user in users}) < len(users):
        raise InputError("--users names someone twice")
    check_code(settings)
    constellation = load_constellation(settings, Path())
    report_problems(constellation)
    sites = choose_sites(settings, constellation, providers, _warn)
    topology = Topology(constellation, sites, settings.links.model, settings.links.ground)
    report_links(topology)
    settings, usable_share = survey(settings, topology, _warn)
    settings = fit_to_size(settings, len(sites), len(users), _warn)
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        _write_settings(folder, settings, topology)
        draw = draw or new_draw_secret()
        _write_members(folder, settings, topology, users, reserve, usable_share, new_secrets, draw)
        if place:
            place(Testbed(folder))
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        if existed:
            folder.mkdir(exist_ok=True)
        raise
    return Testbed(folder)


def _warn(text: str) -> None:
    note(f"warning: {text}")


def _write_settings(folder: Path, settings: Settings, topology: Topology) -> None:
    """With all that `init` worked out spelled out, so that the testbed stands alone."""
    replace, chosen = msgspec.structs.replace, settings.constellation
    if path := source_file(chosen.source):
        _copy_unpacked(path, folder / ELEMENTS_FILE)
        chosen = replace(chosen, source=ELEMENTS_FILE)
    model = topology.links
    if path := link_file(model):
        _copy_unpacked(path, folder / LINKS_FILE)
        model = f"file:{LINKS_FILE}"
    settled = replace(
        settings,
        constellation=chosen,
        time=replace(settings.time, start=format_time(topology.constellation.start_s)),
        links=replace(settings.links, model=model, ground=topology.ground),
        testbed=replace(settings.testbed, metrics_token=settings.testbed.hashed_token),
    )
    write_whole(folder / SETTINGS_FILE, to_toml(copy_code(settled, folder)).encode(), PUBLIC_MODE)


def _copy_unpacked(source: Path, target: Path) -> None:
    write_whole(target, read_bytes(source), PUBLIC_MODE)


def _write_members(
    folder: Path,
    settings: Settings,
    topology: Topology,
    users: Sequence[str],
    reserve: Callable[[Path, int], int],
    usable_share: float,
    new_secrets: Callable[[], Secrets],
    draw: bytes,
) -> None:
    satellites, sites = topology.constellation.names, list(topology.sites)
    start_s = topology.constellation.start_s
    daemons = _plan_daemons(settings, len(satellites), sites)
    moving = [dataclasses.replace(s, name=name) for _, name, _, s in daemons if s and s.track]
    if moving:
        write_whole(folder / TRACKS_FILE, tracks_csv(moving).encode(), PUBLIC_MODE)
    port = reserve(folder, len(daemons) + len(satellites) + len(sites) + len(users))
    members: list[Member] = []
    secrets = {}
    for role, name, nodes, site in daemons:
        directories = sum(member.role == role == "directory" for member in members)
        authority, shard = divmod(directories, settings.pir.shards)
        draws = role == "directory" and not shard
        secrets[name] = Secrets(new_secrets().seed, draw if draws else b"")
        at = site and site.at(start_s, start_s)
        place, mask_deg = ((at.lat_deg, at.lon_deg), at.mask_deg) if at else (None, None)
        key, signing_key = secrets[name].control_key, bytes(secrets[name].signing.verify_key)
        members.append(
            Member(
                role,
                name,
                _LOOPBACK,
                port,
                key,
                nodes.start,
                len(nodes),
                place,
                mask_deg,
                signing_key,
                authority,
                moves=bool(site and site.track),
            )
        )
        port += 1 + len(nodes)
    operator = new_secrets()
    roster = Roster(
        signing_key=bytes(secrets["directory-1"].signing.verify_key),
        operator_key=operator.control_key,
        members=members,
        satellites=satellites,
        link_keys=[public_key(secrets[m.name].link(node)) for m in members for node in m.nodes],
        draw_key=draw_key_of(draw),
        usable_share=usable_share,
    )
    operator.write(folder / OPERATOR_FILE)
    addresses = _write_users(folder, roster, users, port, bool(client_code(settings)), new_secrets)
    for member in members:
        hosted = [address.mailbox for address in addresses if address.provider in member.nodes]
        config = ConfigFile(role=member.role, name=member.name, mailboxes=hosted or None)
        config.write(named(folder / DAEMONS, member.name), secrets[member.name])
    write_whole(folder / ROSTER_FILE, roster.to_json(), PUBLIC_MODE)


def _plan_daemons(
    settings: Settings, satellites: int, sites: list[Site]
) -> list[tuple[Role, str, range, Site | None]]:
    """Each daemon's role, name, nodes and site."""
    hosts = settings.testbed.mix_hosts or max(2, math.ceil(satellites / _SATELLITES_PER_HOST))
    hosts = min(hosts, satellites)
    daemons: list[tuple[Role, str, range, Site | None]] = [("emulator", "emulator", range(0), None)]
    for shard in range(settings.directory.authorities * settings.pir.shards):
        daemons.append(("directory", f"directory-{shard + 1}", range(0), None))
    bounds = pairwise(satellites * host // hosts for host in range(hosts + 1))
    for number, (first, end) in enumerate(bounds, 1):
        daemons.append(("mixnode", f"mixnode-{number}", range(first, end), None))
    names = provider_names(sites, {name for _, name, _, _ in daemons})
    for node, (name, site) in enumerate(zip(names, sites, strict=True), satellites):
        daemons.append(("provider", name, range(node, node + 1), site))
    return daemons


def _write_users(
    folder: Path,
    roster: Roster,
    users: Sequence[str],
    first_port: int,
    trust_code: bool,
    new_secrets: Callable[[], Secrets],
) -> list[UserAddress]:
    """Users take the providers in turn, and all start with one another as contacts."""
    providers, addresses = roster.having("provider"), {}
    for number, user in enumerate(users):
        provider, secrets = providers[number % len(providers)], new_secrets()
        config = ConfigFile(
            role="client",
            name=user,
            port=first_port + number,
            provider=provider.name,
            trust_code=trust_code or None,
        )
        config.write(named(folder / USERS, user), secrets)
        addresses[user] = UserAddress.of(secrets, provider.first_node)
    contacts = {user: address.text(roster) for user, address in addresses.items()}
    for user in users:
        write_contacts(named(folder / USERS, user), contacts)
    return list(addresses.values())
