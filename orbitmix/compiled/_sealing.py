"""A link's datagrams, for kernels: the usual case of `Session.seal` and `Session.open`."""

from typing import Any

from orbitmix.links import HEADER, VERSION, LinkKind
from orbitmix.noise import HIGHEST_IN, KEY_BYTES, NEXT_OUT, NONCE_BYTES, TAG_BYTES

from ._frames import NONE, number, write_number
from ._native import Bytes, copy, gcm_open, gcm_seal
from ._tables import Tables
from .jit import inlined

_FRAME = int(LinkKind.FRAME)
_NONCE_AT = HEADER.size
_BODY_AT = _NONCE_AT + NONCE_BYTES
SEAL_BYTES = _BODY_AT + TAG_BYTES


@inlined
def sender_of(datagram: Bytes) -> int:
    """Of a frame in our version."""
    return number(datagram[1:3]) if datagram[0] == VERSION and datagram[3] == _FRAME else NONE


@inlined
def _mask(tables: Tables, keys: Bytes, datagram: Bytes, nonce: Bytes, into: Bytes) -> None:
    """Masks a nonce, or unmasks it."""
    sample = datagram[-TAG_BYTES:][:NONCE_BYTES]
    gcm_seal(keys[KEY_BYTES:], sample, sample[:0], nonce, tables.masked)
    copy(tables.masked[:NONCE_BYTES], into)


@inlined
def unseal(tables: Tables, link: Any, datagram: Bytes, frame: Bytes) -> bool:
    """False unless it is the next of its session, with no note."""
    nonce, header, body = tables.nonce, datagram[:_NONCE_AT], datagram[_BODY_AT:]
    _mask(tables, link.inward, datagram, datagram[_NONCE_AT:_BODY_AT], nonce)
    if number(nonce[:-8]) or number(nonce[-8:]) != link.counters[HIGHEST_IN] + 1:
        return False
    if not gcm_open(link.inward[:KEY_BYTES], nonce, header, body, frame):
        return False
    link.counters[HIGHEST_IN] += 1
    return True


@inlined
def seal(tables: Tables, link: Any, node: int, frame: Bytes, datagram: Bytes) -> None:
    nonce, header, body = tables.nonce, datagram[:_NONCE_AT], datagram[_BODY_AT:]
    write_number(nonce, link.counters[NEXT_OUT])
    link.counters[NEXT_OUT] += 1
    write_number(header, VERSION << 24 | node << 8 | _FRAME)
    gcm_seal(link.outward[:KEY_BYTES], nonce, header, frame, body)
    _mask(tables, link.outward, datagram, nonce, datagram[_NONCE_AT:_BODY_AT])
