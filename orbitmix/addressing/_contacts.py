"""Users' addresses, and the file of contacts that gives them names."""

import base64
import contextlib
import hashlib
import re
import struct
import unicodedata
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec

from orbitmix.errors import InputError, quoted
from orbitmix.packet import public_key
from orbitmix.protocol import MAILBOX_BYTES
from orbitmix.settings import Roster, Secrets, convert, read_toml, to_toml
from orbitmix.storage import write_whole

from ._mailbox import user_mailbox

ANONYMOUS = "anonymous"
_FILE = "contacts.toml"
_PREFIX = "om1"
_FIELDS = struct.Struct(f"!H{MAILBOX_BYTES}s32s")
_CHECK_BYTES = 4
_NAME = re.compile(r"\w[\w.-]{0,63}")
_MAX_NAME_BYTES = 200  # It is part of file names.


class UserAddress(NamedTuple):
    provider: int
    mailbox: bytes
    key: bytes
    """Messages are sealed to it, and by it."""

    @classmethod
    def of(cls, secrets: Secrets, provider: int) -> "UserAddress":
        return cls(provider, user_mailbox(secrets.control_key), public_key(secrets.sealing))

    def text(self, roster: Roster) -> str:
        fields = _FIELDS.pack(*self)
        encoded = base64.b32encode(fields + _check(fields, roster))
        return _PREFIX + encoded.decode().rstrip("=").lower()

    @classmethod
    def parse(cls, text: str, roster: Roster) -> "UserAddress":
        body = "".join(text.split()).lower().removeprefix(_PREFIX).upper()
        try:
            decoded = base64.b32decode(body + "=" * (-len(body) % 8))
        except ValueError:
            decoded = b""
        if len(decoded) != _FIELDS.size + _CHECK_BYTES:
            raise InputError(f"{quoted(text)} is not an orbitmix address")
        fields, check = decoded[:-_CHECK_BYTES], decoded[-_CHECK_BYTES:]
        address = cls._make(_FIELDS.unpack(fields))
        if check != _check(fields, roster) or address.provider not in roster.provider_nodes:
            raise InputError(f"the address {text[:16]}… is mistyped, or of another network")
        return address


def _check(fields: bytes, roster: Roster) -> bytes:
    return hashlib.blake2b(roster.signing_key + fields, digest_size=_CHECK_BYTES).digest()


def looks_like_address(text: str) -> bool:
    return text.strip().lower().startswith(_PREFIX) and not _is_name(text)


def _is_name(text: str) -> bool:
    """Many scripts write vowels and accents as marks on a letter, and `\\w` matches no mark."""
    letters = text[:1] + "".join(c for c in text[1:] if unicodedata.category(c)[0] != "M")
    return bool(_NAME.fullmatch(letters)) and len(text.encode()) <= _MAX_NAME_BYTES


def check_name(name: str) -> str:
    """A user's or contact's name. It also names a folder, so it is kept plain."""
    if name == ANONYMOUS:
        raise InputError(f"the name {ANONYMOUS} is kept for messages without a sender")
    if not _is_name(name):
        raise InputError(
            f"{quoted(name)} is not a usable name: take up to 64 letters, digits, . _ or -"
        )
    return name


class _ContactsFile(msgspec.Struct, forbid_unknown_fields=True):
    format: Literal[1] = 1
    contacts: dict[str, str] = {}


def read_contacts(home: Path) -> dict[str, str]:
    path = home / _FILE
    return convert(read_toml(path), _ContactsFile, str(path)).contacts if path.exists() else {}


def contacts_stamp(home: Path) -> tuple[int, ...]:
    """Changes when the contacts may have."""
    try:
        file = (home / _FILE).stat()
    except OSError:
        return ()
    return file.st_ino, file.st_size, file.st_ctime_ns


def contact_names(home: Path, roster: Roster) -> dict[bytes, str]:
    """The contacts' names, by key."""
    names: dict[bytes, str] = {}
    for name, address in read_contacts(home).items():
        with contextlib.suppress(InputError):  # One mistyped contact must not hold up the others.
            names.setdefault(UserAddress.parse(address, roster).key, name)
    return names


def write_contacts(home: Path, contacts: dict[str, str]) -> None:
    write_whole(home / _FILE, to_toml(_ContactsFile(contacts=contacts)).encode())
