"""A link's datagrams, for kernels: the usual case of `Session.seal` and `Session.open`."""

from typing import Any

from orbitmix.kernels import address, copy, inlined, number, sodium, write_number
from orbitmix.noise import HIGHEST_IN, KEY_BYTES, NEXT_OUT, NONCE_BYTES, TAG_BYTES
from orbitmix.packet.in_place import NONE

from ._end import HEADER, VERSION, LinkKind
from ._tables import Bytes, Tables

_FRAME = int(LinkKind.FRAME)
_NONCE_AT = HEADER.size
_BODY_AT = _NONCE_AT + NONCE_BYTES
SEAL_BYTES = _BODY_AT + TAG_BYTES

# Each takes: out, its length, in, its length, associated data, its
# length, nothing, nonce, key; but `_decrypt` has its nothing third.
_encrypt = sodium("crypto_aead_aes256gcm_encrypt", 9)
_decrypt = sodium("crypto_aead_aes256gcm_decrypt", 9)


@inlined
def sender_of(datagram: Bytes) -> int:
    """Of a frame in our version."""
    return number(datagram[1:3]) if datagram[0] == VERSION and datagram[3] == _FRAME else NONE


@inlined
def _mask(tables: Tables, keys: Bytes, datagram: Bytes, nonce: Bytes, into: Bytes) -> None:
    """Masks a nonce, or unmasks it."""
    sample, key = address(datagram[-TAG_BYTES:]), address(keys[KEY_BYTES:])
    _encrypt(address(tables.masked), 0, address(nonce), NONCE_BYTES, 0, 0, 0, sample, key)
    copy(tables.masked[:NONCE_BYTES], into)


@inlined
def unseal(tables: Tables, link: Any, datagram: Bytes, frame: Bytes) -> bool:
    """False unless it is the next of its session, with no note."""
    nonce, body, key = tables.nonce, datagram[_BODY_AT:], address(link.inward)
    _mask(tables, link.inward, datagram, datagram[_NONCE_AT:], nonce)
    if number(nonce[:-8]) or number(nonce[-8:]) != link.counters[HIGHEST_IN] + 1:
        return False
    if _decrypt(
        address(frame),
        0,
        0,
        address(body),
        len(body),
        address(datagram),
        _NONCE_AT,
        address(nonce),
        key,
    ):
        return False
    link.counters[HIGHEST_IN] += 1
    return True


@inlined
def seal(tables: Tables, link: Any, node: int, frame: Bytes, datagram: Bytes) -> None:
    nonce, body, key = tables.nonce, datagram[_BODY_AT:], address(link.outward)
    write_number(nonce, link.counters[NEXT_OUT])
    link.counters[NEXT_OUT] += 1
    write_number(datagram[:_NONCE_AT], VERSION << 24 | node << 8 | _FRAME)
    _encrypt(
        address(body),
        0,
        address(frame),
        len(frame),
        address(datagram),
        _NONCE_AT,
        0,
        address(nonce),
        key,
    )
    _mask(tables, link.outward, datagram, nonce, datagram[_NONCE_AT:])
