"""Single-use reply blocks: a header made by one party for a payload written by another.

A block is the key epoch, a key, the first segment with its length, and the header. The first
segment costs no room. Each of its links beyond the first is one that the header has room for and
does not hold, so the maker lets that many bytes at the header's end follow from the key, and
leaves them out.
"""

import os
from collections.abc import Sequence
from hashlib import shake_256
from typing import NewType

from orbitmix.errors import PeerError

from ._geometry import EPOCH_BYTES, NODE_BYTES, REPLY_KEY_BYTES, Geometry
from ._route import Hop, decode_segment, encode_route, encode_segment
from ._sphinx import build_frame, encode_epoch, layers_of, open_payload, pad_message

# The block's key, then each hop's payload key, last hop first. Plain bytes, so easy to store.
ReplyKeys = NewType("ReplyKeys", bytes)

_LENGTH_AT = EPOCH_BYTES + REPLY_KEY_BYTES
_SEGMENT_START = _LENGTH_AT + 1


def make_reply_block(
    geometry: Geometry, key_epoch: int, hops: Sequence[Hop], tag: bytes
) -> tuple[bytes, ReplyKeys]:
    """A block that brings one message along `hops`, and the secret keys that will open it."""
    epoch = encode_epoch(key_epoch)
    routings = encode_route(geometry, hops, tag)
    segment = hops[0].segment
    key = os.urandom(REPLY_KEY_BYTES)
    tail = _header_tail(key, segment)
    header, keys = layers_of(geometry).build_header(
        geometry.beta_bytes, [hop.key for hop in hops], routings, epoch, tail
    )
    block = epoch + key + bytes([len(segment)]) + encode_segment(segment) + header
    return block.removesuffix(tail), ReplyKeys(key + keys)


def use_reply_block(geometry: Geometry, block: bytes, message: bytes) -> bytes:
    """A frame that takes `message` to the block's maker. No hop can tell it from a forward one."""
    if len(block) != geometry.reply_block_bytes:
        raise PeerError("bad_length")
    links = block[_LENGTH_AT]
    if links > geometry.route_hops:
        raise PeerError("bad_route")
    header_start = _SEGMENT_START + links * NODE_BYTES
    segment = decode_segment(geometry, block[_SEGMENT_START:header_start])
    key = block[EPOCH_BYTES:_LENGTH_AT]
    header = block[header_start:] + _header_tail(key, segment)
    payload = layers_of(geometry).lioness_encrypt(key, pad_message(geometry, message))
    return build_frame(geometry, block[:EPOCH_BYTES], segment, header, payload)


def open_reply(geometry: Geometry, keys: ReplyKeys, payload: bytes) -> bytes:
    """The message in the payload that arrived by a reply block, with its padding of zeros."""
    if len(payload) != geometry.payload_bytes:
        raise PeerError("bad_payload")
    layers = layers_of(geometry)
    payload = layers.add_layers(keys[REPLY_KEY_BYTES:], payload)  # Every hop took one off.
    return open_payload(geometry, layers.lioness_decrypt(keys[:REPLY_KEY_BYTES], payload))


def _header_tail(key: bytes, segment: Sequence[int]) -> bytes:
    return shake_256(b"orbitmix 1 tail" + key).digest((len(segment) - 1) * NODE_BYTES)
