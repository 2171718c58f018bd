"""Gives the roster of an earlier release its signing keys, and its directory a draw key.

Signing keys follow from the secrets that the daemons already have, so addresses and mail are not
touched. Each file is replaced whole, the draw key before any roster that names it. So a run that
is killed can simply be repeated.
"""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace as replace_field
from pathlib import Path

import click
from msgspec.structs import replace

from orbitmix.cli.terminal import report
from orbitmix.errors import InputError
from orbitmix.plugins import NETWORK_KINDS
from orbitmix.settings import (
    ROSTER_FILE,
    SECRET_FILE,
    Roster,
    Secrets,
    read_roster,
    read_settings,
)
from orbitmix.storage import locks, write_whole

from ..testbed import DAEMONS, Testbed

_LOCK_FILE = "upgrade.lock"
# In a container's volume, a testbed or a host's share, and what `init` wrote for those.
_SECRETS = (".", f"{DAEMONS}/*", "containers/*", f"hosts/*/{DAEMONS}/*")
_ROSTERS = (".", "hosts/*")


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=Path)
@click.option(
    "--from",
    "others",
    multiple=True,
    type=Path,
    metavar="FILE",
    help=f"Also take the keys in another host's {ROSTER_FILE}.",
)
def upgrade(folders: tuple[Path, ...], others: tuple[Path, ...]) -> None:
    """Add signing keys to the roster of a testbed that an earlier orbitmix made.

    `up` does this itself where all the daemons are in one folder. With several hosts, run it on
    each, and then again with the rosters of the others. It can safely be repeated.

    \b
    Examples:
      orbitmix upgrade net
      orbitmix upgrade net --from b.json --from c.json
    """
    if lacking := upgrade_folders(folders, others):
        report(f"added the keys that are here; {what_is_left(lacking)}")
    else:
        report(f"{ROSTER_FILE} is up to date")


def what_is_left(lacking: list[str]) -> str:
    return (
        f"{ROSTER_FILE} still lacks the signing keys of {', '.join(lacking)}: run `orbitmix "
        f"upgrade` where they are, and here with --from and each {ROSTER_FILE} that it wrote"
    )


def upgrade_folders(folders: Sequence[Path], others: Sequence[Path] = ()) -> list[str]:
    """Gives the names of the members whose keys are still lacking."""
    roster = Testbed(folders[0]).roster
    for folder in folders[1:]:
        Testbed(folder)
    # Two runs at once would each make a draw key.
    with locks.hold_when_free(folders[0] / _LOCK_FILE), _exact_modes():
        paths = list(_find(folders, _ROSTERS, ROSTER_FILE))
        for path in *paths, *others:
            roster = _merged(roster, read_roster(path), path)
        for path in _find(folders, _SECRETS, SECRET_FILE):
            roster = _merged(roster, _with_keys_of(roster, path), path)
        lacking = [member.name for member in roster.members if not member.signing_key]
        if roster.format == 1 and not lacking:
            roster = replace(roster, format=2, usable_share=_usable_share(roster, folders[0]))
        for path in paths:
            if (new := _merged(old := read_roster(path), roster, path)) != old:
                write_whole(path, new.to_json(), _mode(path))
    return lacking


def _find(folders: Sequence[Path], places: Sequence[str], name: str) -> Iterator[Path]:
    for folder in folders:
        for place in places:
            yield from sorted(folder.glob(str(Path(place, name))))


@contextlib.contextmanager
def _exact_modes() -> Iterator[None]:
    """A container reads its files as another user, so the umask must not narrow their modes."""
    umask = os.umask(0)
    try:
        yield
    finally:
        os.umask(umask)


def _mode(path: Path) -> int:
    return path.stat().st_mode & 0o777


def _with_keys_of(roster: Roster, path: Path) -> Roster:
    from orbitmix.discovery import draw_key_of, new_draw_secret

    secrets = Secrets.read(path)
    key, signing_key = secrets.control_key, bytes(secrets.signing.verify_key)
    if key == roster.authorities[0][0].key:
        if not (secrets.draw or roster.draw_key):
            secrets = replace_field(secrets, draw=new_draw_secret())
            secrets.write(path, _mode(path))
        roster = replace(roster, draw_key=draw_key_of(secrets.draw))
    members = [replace(m, signing_key=signing_key) if m.key == key else m for m in roster.members]
    return replace(roster, members=members)


def _merged(ours: Roster, theirs: Roster, path: Path) -> Roster:
    """`ours`, with the keys that only `theirs` has."""

    def either(one: bytes, other: bytes, what: str) -> bytes:
        if one and other and one != other:
            raise InputError(f"{path} has another {what} than the rest")
        return one or other

    if [member.key for member in ours.members] != [member.key for member in theirs.members]:
        raise InputError(f"{path} belongs to another network")
    members = [
        replace(m, signing_key=either(m.signing_key, other.signing_key, f"key for {m.name}"))
        for m, other in zip(ours.members, theirs.members, strict=True)
    ]
    later = theirs if theirs.format > ours.format else ours
    return replace(
        ours,
        format=later.format,
        members=members,
        draw_key=either(ours.draw_key, theirs.draw_key, "draw key"),
        usable_share=later.usable_share,
    )


def _usable_share(roster: Roster, folder: Path) -> float:
    from orbitmix.settings.constellation import topology_of

    from ..create.survey import usable_share

    settings = read_settings(folder)
    # The folder may be a user's home, whose settings are someone else's.
    if any(kind.names_code(kind.value_in(settings)) for kind in NETWORK_KINDS):
        raise InputError(f"the settings in {folder} name code, as none of an earlier orbitmix did")
    return usable_share(settings, topology_of(roster, settings, folder))
