"""Frames: a key epoch, a label stack, a Sphinx header and a Lioness payload."""

import os
from collections.abc import Sequence
from hmac import compare_digest
from typing import NamedTuple

from orbitmix.errors import PeerError

from ._curve import MixKey
from ._geometry import CANARY_BYTES, EPOCH_BYTES, Geometry
from ._header import build_header
from ._labels import build_stack
from ._layers import Layers
from ._route import Hop, decode_relay, decode_tag, encode_route
from .onion import AUTHENTIC, BAD_KEY, add_layers, lioness_decrypt, lioness_encrypt, peel

_CANARY = bytes(CANARY_BYTES)  # Under a wide-block cipher, any change to a payload destroys it.
FINGERPRINT_BYTES = 8
_SPHINX = Layers(build_header, peel, add_layers, lioness_encrypt, lioness_decrypt)


class Onward(NamedTuple):
    """For a mix: unless `replay_tag` was seen before, hold `frame` and send it on."""

    replay_tag: bytes
    delay_s: float
    frame: bytes
    payload_key: bytes


class Arrival(NamedTuple):
    """For the final hop: `tag` says whether `open_payload` or `open_reply` reads `payload`."""

    replay_tag: bytes
    tag: bytes
    payload: bytes
    payload_key: bytes


class Blank(NamedTuple):
    """A frame that lacks only its payload. It must be filled no more than once."""

    front: bytes
    payload_keys: bytes
    """Last hop first."""


def wrap(
    geometry: Geometry, key_epoch: int, hops: Sequence[Hop], tag: bytes, message: bytes | None
) -> bytes:
    """A frame that takes `tag` and `message` along `hops`. ValueError if they do not fit."""
    return fill_blank(geometry, make_blank(geometry, key_epoch, hops, tag), message)


def make_blank(geometry: Geometry, key_epoch: int, hops: Sequence[Hop], tag: bytes) -> Blank:
    """Most of the work of `wrap`: all that needs no message."""
    epoch = encode_epoch(key_epoch)
    routings = encode_route(geometry, hops, tag)
    header, keys = layers_of(geometry).build_header(
        geometry.beta_bytes, [hop.key for hop in hops], routings, epoch, b""
    )
    front = build_frame(geometry, epoch, hops[0].segment, header, b"")
    return Blank(front, keys)


def fill_blank(geometry: Geometry, blank: Blank, message: bytes | None) -> bytes:
    """With no message the payload is noise, which only the last hop can tell from ciphertext."""
    if message is None:
        return blank.front + os.urandom(geometry.payload_bytes)
    padded = pad_message(geometry, message)
    return blank.front + layers_of(geometry).add_layers(blank.payload_keys, padded)


def unwrap(geometry: Geometry, key: MixKey, frame: bytes) -> Onward | Arrival:
    """Take one layer off a frame, as it arrived."""
    if len(frame) != geometry.frame_bytes:
        raise PeerError("bad_length")
    epoch, payload = frame[:EPOCH_BYTES], frame[geometry.payload_start :]
    header = frame[geometry.header_start : geometry.payload_start]
    peeled = layers_of(geometry).peel(key.secret, epoch, header, payload)
    verdict, replay_tag, routing, header, payload, payload_key = peeled
    if verdict == BAD_KEY:
        raise PeerError("bad_key")
    if verdict != AUTHENTIC:
        raise PeerError("bad_mac")
    if (tag := decode_tag(routing)) is not None:
        return Arrival(replay_tag, tag, payload, payload_key)
    delay_s, segment = decode_relay(geometry, routing)
    onward = build_frame(geometry, epoch, segment, header, payload)
    return Onward(replay_tag, delay_s, onward, payload_key)


def open_payload(geometry: Geometry, payload: bytes) -> bytes:
    """The message in a forward packet's payload, with its padding of zeros."""
    intact = compare_digest(payload[:CANARY_BYTES], _CANARY)
    if not intact or len(payload) != geometry.payload_bytes:
        raise PeerError("bad_payload")
    return payload[CANARY_BYTES:]


def key_epoch_of(frame: bytes) -> int:
    """The key epoch that a frame was made for, modulo 256."""
    if not frame:
        raise PeerError("bad_length")
    return frame[0]


def fingerprint(geometry: Geometry, frame: bytes) -> bytes:
    """A name for a frame that lasts until the next mix, for tracing."""
    if len(frame) != geometry.frame_bytes:
        raise PeerError("bad_length")
    return frame[geometry.header_start : geometry.header_start + FINGERPRINT_BYTES]


def layers_of(geometry: Geometry) -> Layers:
    return geometry.layers or _SPHINX


def encode_epoch(key_epoch: int) -> bytes:
    return bytes([key_epoch % 256])


def pad_message(geometry: Geometry, message: bytes) -> bytes:
    if len(message) > geometry.message_bytes:
        raise ValueError(f"a packet holds {geometry.message_bytes} bytes, not {len(message)}")
    return _CANARY + message.ljust(geometry.message_bytes, b"\0")


def build_frame(
    geometry: Geometry, epoch: bytes, segment: Sequence[int], header: bytes, payload: bytes
) -> bytes:
    return b"".join((epoch, build_stack(geometry, segment), header, payload))
