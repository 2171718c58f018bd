"""Answers that retrace a chain. They need no header, since each mix remembers what it let go.

In the header's place an answer has the id of the packet that it answers, and then zeros. Each hop
adds a Lioness layer, under a key that it shares with the packet's maker. A mix that gets no answer
writes an empty one itself. Only the maker can tell, by the number of layers, whose answer it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

from orbitmix.errors import PeerError

from ._geometry import EPOCH_BYTES, Geometry
from ._sphinx import build_frame, layers_of, open_payload, pad_message
from .primitives import KEY_BYTES, keyed_hash

_ID_BYTES = 12
_INVERTED = bytes(reversed(range(256)))  # So that a trace can tell a packet from its answer.


class WayBack(NamedTuple):
    """What a hop keeps of a packet, in order to answer it."""

    epoch: bytes
    id: bytes
    payload_key: bytes

    @classmethod
    def of(cls, geometry: Geometry, frame: bytes, payload_key: bytes) -> "WayBack":
        return cls(frame[:EPOCH_BYTES], packet_id(geometry, frame), payload_key)

    def answer(self, geometry: Geometry, segment: Sequence[int], message: bytes) -> bytes:
        return self.pass_back(geometry, segment, pad_message(geometry, message))

    def pass_back(self, geometry: Geometry, segment: Sequence[int], payload: bytes) -> bytes:
        header = self.id.ljust(geometry.header_bytes, b"\0")
        sealed = layers_of(geometry).lioness_encrypt(_answer_key(self.payload_key), payload)
        return build_frame(geometry, self.epoch, segment, header, sealed)


def packet_id(geometry: Geometry, frame: bytes) -> bytes:
    """What the answer to a frame will be known by, on the segment that the frame is on."""
    return frame[geometry.header_start : geometry.header_start + _ID_BYTES].translate(_INVERTED)


def read_answer(geometry: Geometry, frame: bytes) -> tuple[bytes, bytes] | None:
    """The id and the payload, if the frame is an answer."""
    header = frame[geometry.header_start : geometry.payload_start]
    if header[_ID_BYTES:].strip(b"\0"):
        return None
    return header[:_ID_BYTES], frame[geometry.payload_start :]


def open_answer(geometry: Geometry, payload_keys: bytes, payload: bytes) -> tuple[int, bytes]:
    """Which hop wrote it, counted from 0, and the message. The keys are those of a `Blank`."""
    if len(payload) == geometry.payload_bytes:
        for hop, end in enumerate(range(len(payload_keys), 0, -KEY_BYTES)):
            key = _answer_key(payload_keys[end - KEY_BYTES : end])
            payload = layers_of(geometry).lioness_decrypt(key, payload)
            try:
                return hop, open_payload(geometry, payload)
            except PeerError:
                continue
    raise PeerError("bad_payload")


def _answer_key(payload_key: bytes) -> bytes:
    return keyed_hash(payload_key, b"orbitmix 2 answer", KEY_BYTES)
