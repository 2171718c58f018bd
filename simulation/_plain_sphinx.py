"""Sphinx packets of the same size, route and delays, with no encryption.

A header is the number of its hop, random bytes that name the packet, and each hop's routing.
"""

import os
from collections.abc import Sequence

from orbitmix.packet import MAC_BYTES, Layers
from orbitmix.packet.onion import AUTHENTIC, BAD_MAC

_NAME_BYTES = 48  # In place of the key and the MAC that come before beta.
_REPLAY_TAG_BYTES = 16
_NO_KEY, _MAC = bytes(32), bytes(MAC_BYTES)


def _build_header(
    beta_bytes: int, keys: Sequence[bytes], routings: Sequence[bytes], epoch: bytes, tail: bytes
) -> tuple[bytes, bytes]:
    fields = b"".join([len(routing).to_bytes() + routing for routing in routings])
    name = b"\0" + os.urandom(_NAME_BYTES - MAC_BYTES - 1) + _MAC
    return name + fields.ljust(beta_bytes - len(tail), b"\0") + tail, _NO_KEY * len(keys)


def _peel(
    secret: bytes, epoch: bytes, header: bytes, payload: bytes
) -> tuple[int, bytes, bytes, bytes, bytes, bytes]:
    if not header[:_NAME_BYTES].endswith(_MAC):
        return BAD_MAC, b"", b"", b"", b"", b""
    end = _NAME_BYTES + 1 + header[_NAME_BYTES]
    onward = (header[0] + 1).to_bytes() + header[1:_NAME_BYTES] + header[end:]
    routing = header[_NAME_BYTES + 1 : end]
    onward = onward.ljust(len(header), b"\0")
    return AUTHENTIC, header[:_REPLAY_TAG_BYTES], routing, onward, payload, _NO_KEY


def _unchanged(key: bytes, payload: bytes) -> bytes:
    return payload


def _add_layer(key: bytes, payload: bytes) -> bytes:
    """Answers count their layers, in the first byte."""
    return (payload[0] + 1 & 0xFF).to_bytes() + payload[1:]


def _remove_layer(key: bytes, payload: bytes) -> bytes:
    return (payload[0] - 1 & 0xFF).to_bytes() + payload[1:]


PLAIN_LAYERS = Layers(_build_header, _peel, _unchanged, _add_layer, _remove_layer)
