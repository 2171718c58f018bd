"""The part of a cell that carries the segments of streams."""

import hashlib
from enum import IntEnum
from typing import Annotated

from msgspec import Meta

from ._fields import MAILBOX_BYTES, Count, Node, Wire

PARKING_KEY_BYTES = 16
MAX_PARKING_KEYS = 8
MAX_COPIES = 8
ALIAS_BYTES, ALIAS_SEED_BYTES = 8, 16
STREAMS_SHARE = 0.75
"""The most that streams get of the room in a cell, so that mail always moves."""

Recipient = Annotated[bytes, Meta(min_length=ALIAS_BYTES, max_length=MAILBOX_BYTES)]
"""A mailbox, for a hello. All other segments go to an alias."""
_ParkingKey = Annotated[bytes, Meta(max_length=PARKING_KEY_BYTES)]


def alias_of(seed: bytes) -> bytes:
    """A name for a client daemon that strangers do not know. It is a hash, so that those who do
    know it cannot claim it at the provider."""
    return hashlib.blake2b(seed, digest_size=ALIAS_BYTES, person=b"orbitmix alias").digest()


class Lane(IntEnum):
    """A queue of segments for one far end. Each kind of slot has one, and so none goes empty."""

    URGENT = 0
    """Goes before the others."""
    SMALL = 1
    """For round trips to the far end."""
    LARGE = 2
    """For one-way slots to the far end."""
    PARKED = 3
    """For one-way slots to any other provider."""
    SPARE = 4
    """For slots that the other lanes leave empty."""


Backlog = dict[Node, Annotated[list[Count], Meta(min_length=len(Lane), max_length=len(Lane))]]
"""The bytes that wait for slots, by far end and lane."""


class Dispatch(Wire):
    """A segment of a stream, and where it is to go."""

    provider: Node
    to: Recipient
    lane: Lane
    segment: bytes
    copies: Annotated[int, Meta(ge=0, le=MAX_COPIES)] = 0
    """How many more packets may carry it, if they have room to spare. The fastest counts."""
    parking_key: _ParkingKey = b""


class SegmentsUp(Wire):
    alias_seed: Annotated[bytes, Meta(max_length=ALIAS_SEED_BYTES)]
    dispatches: list[Dispatch]
    parking_keys: Annotated[list[_ParkingKey], Meta(max_length=MAX_PARKING_KEYS)]
    """Segments are being parked for the client under these."""


class SegmentsDown(Wire):
    backlog: Backlog
    segments: list[bytes]
