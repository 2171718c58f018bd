"""The document that describes an epoch, and the authorities' signatures on it."""

import hashlib
import math
from typing import Literal, NamedTuple

from nacl.signing import SigningKey

from orbitmix.errors import PeerError
from orbitmix.mixing import is_signed
from orbitmix.protocol import Count, Node, Seconds, Signature, SignedKey, Wire
from orbitmix.routes import tree_bytes
from orbitmix.settings import Roster, Settings
from orbitmix.transport import pack, unpack

_CONTEXT = b"orbitmix epoch document\0"
_PART_BYTES = 52_000  # It fits one window of the control protocol, so takes one round trip.
_REVISION_BITS = 21  # Room for a revision in each millisecond from when an epoch is first planned.


class Document(Wire):
    version: Literal[2]
    serial: Count
    """The second in which the epoch starts, and then a revision that rises if it is replaced."""
    starts_s: Seconds
    ends_s: Seconds
    expires_s: Seconds
    """Until when its routes last."""
    key_epoch: Count
    lot: bytes
    """The draw of mixes follows from this."""
    nodes: list[Node]
    """Providers, then mixes. Record i of the table is the tree of routes to node i of these."""
    keys: list[SignedKey]
    mean_delay_s: list[float]
    commitment: list[list[bytes]]
    """For each shard, the hash of each of its blocks. Record i is in shard i mod their number."""
    links: bytes = b""
    """Between satellites, where the path strategy needs them. All senders see the same ones."""

    def digest(self) -> bytes:
        return hashlib.sha256(pack(self)).digest()

    def with_signatures(self, signatures: dict[int, bytes]) -> bytes:
        """As it travels. `signatures` are by the authorities' numbers."""
        return pack(_Signed(pack(self), signatures))


class _Signed(Wire):
    content: bytes
    signatures: dict[Count, Signature]


class Certified(NamedTuple):
    """A document that a majority has signed. That does not make it honest; see `audit`."""

    document: Document
    digest: bytes
    signers: frozenset[int]
    signed: bytes


def sign_digest(key: SigningKey, roster: Roster, digest: bytes) -> bytes:
    return key.sign(_CONTEXT + roster.signing_key + digest).signature


def has_signed(roster: Roster, authority: int, digest: bytes, signature: bytes) -> bool:
    authorities = roster.authorities
    return authority < len(authorities) and is_signed(
        authorities[authority][0].signing_key, _CONTEXT + roster.signing_key + digest, signature
    )


def verify_document(signed: bytes, roster: Roster) -> Certified:
    envelope: _Signed = unpack(signed, _Signed)
    digest = hashlib.sha256(envelope.content).digest()
    signatures = envelope.signatures.items()
    signers = frozenset(who for who, mark in signatures if has_signed(roster, who, digest, mark))
    if len(signers) < roster.majority:
        raise PeerError("forged_document")
    return Certified(unpack(envelope.content, Document), digest, signers, signed)


def epoch_start_s(settings: Settings, number: int) -> float:
    """Epochs are numbered from the Unix epoch, so authorities need not agree on when they began."""
    return number * settings.routing.epoch_s


def serials_of(starts_s: float) -> range:
    return range(int(starts_s) << _REVISION_BITS, int(starts_s) + 1 << _REVISION_BITS)


def second_of(serial: int) -> int:
    """The second in which a document's epoch starts."""
    return serial >> _REVISION_BITS


def shard_shape(records: int, shards: int, satellites: int) -> tuple[int, int]:
    """The records in each shard, short ones padded, and the bytes in each record."""
    return math.ceil(records / shards), tree_bytes(satellites)


def table_parts(blocks: int, block_bytes: int) -> list[range]:
    """The blocks in each part of a shard that is downloaded."""
    step = max(1, _PART_BYTES // block_bytes)
    return [range(blocks)[first : first + step] for first in range(0, blocks, step)]


def hash_block(block: bytes) -> bytes:
    return hashlib.sha256(block).digest()
