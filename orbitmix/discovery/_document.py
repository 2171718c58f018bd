"""The signed document that describes an epoch. It holds no link list."""

import hashlib
import math
from typing import Literal

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from orbitmix.errors import PeerError
from orbitmix.packet import MAX_DELAY_S
from orbitmix.protocol import Count, Node, Seconds, Wire
from orbitmix.routes import tree_bytes
from orbitmix.settings import Roster
from orbitmix.transport import pack, unpack

KEY_BYTES = 32
_CONTEXT = b"orbitmix epoch document\0"


class Document(Wire):
    version: Literal[1]
    serial: Count
    """Higher for a later document, also when it replaces one for the same epoch."""
    starts_s: Seconds
    ends_s: Seconds
    expires_s: Seconds
    """Until when its routes last."""
    key_epoch: Count
    nodes: list[Node]
    """Providers, then mixes. Record i of the table is the tree of routes to node i of these."""
    keys: list[bytes]
    mean_delay_s: list[float]
    commitment: list[list[bytes]]
    """For each shard, the hash of each of its blocks. Record i is in shard i mod their number."""

    def sign(self, key: SigningKey) -> bytes:
        return bytes(key.sign(_CONTEXT + pack(self)))


def shard_shape(records: int, shards: int, satellites: int) -> tuple[int, int]:
    """The records in each shard, short ones padded, and the bytes in each record."""
    return math.ceil(records / shards), tree_bytes(satellites)


def hash_block(block: bytes) -> bytes:
    return hashlib.sha256(block).digest()


def verify_document(signed: bytes, roster: Roster, now_s: float) -> Document:
    try:
        content = VerifyKey(roster.signing_key).verify(signed)
    except (CryptoError, ValueError):
        raise PeerError("forged_document") from None
    if not content.startswith(_CONTEXT):
        raise PeerError("forged_document")
    document: Document = unpack(content.removeprefix(_CONTEXT), Document)
    if document.expires_s < now_s:
        raise PeerError("outdated_document")
    if not (
        0 < len(document.nodes) == len(document.keys) == len(document.mean_delay_s)
        and max(document.nodes) < len(roster.link_keys)
        and all(len(key) == KEY_BYTES for key in document.keys)
        and all(0 <= mean_s <= MAX_DELAY_S for mean_s in document.mean_delay_s)
        and len(document.commitment) == len(roster.having("directory"))
    ):
        raise PeerError("bad_document")
    return document
