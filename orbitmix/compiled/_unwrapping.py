"""A busy mixnode's `Keyring.unwrap`: compiled, and for a batch of frames where they lie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbitmix.mixing import EpochKeys
from orbitmix.mixing.replays import TAG_BYTES, SeenTags, record, slot_of
from orbitmix.packet import EPOCH_BYTES, SECRET_BYTES
from orbitmix.packet.onion import AUTHENTIC

from . import _sphinx
from ._frames import NOTE_TO_MIX, delay_in, number, write_stack
from ._native import Bytes, copy
from .jit import inlined, kernel

inlined(slot_of)
inlined(record)

_KEYS = EpochKeys(b"", 0, 0, 0, SeenTags(memoryview(bytearray(TAG_BYTES))).tags)


@kernel(_KEYS, np.zeros(1, NOTE_TO_MIX), np.zeros((1, 1), np.uint8), 0.0, allocates=True)
def unwrap_all(keys: EpochKeys, notes: NDArray[Any], frames: Bytes, longest_s: float) -> int:
    """Gives how many it has done. It stops, having changed nothing, at the first frame that is of
    another key epoch, is to be refused, ends here, or asks for a delay above `longest_s`."""
    secrets = np.frombuffer(keys.secrets, np.uint8).reshape(-1, SECRET_BYTES)
    start, end = keys.header_start, keys.payload_start
    for at in range(len(notes)):
        note, frame = notes[at], frames[at]
        if frame[0] != frames[0, 0]:
            return at
        secret = secrets[note.node - keys.first_node]
        verdict, replay_tag, routing, header, payload, _ = _sphinx.peel(
            secret, frame[:EPOCH_BYTES], frame[start:end], frame[end:]
        )
        if verdict != AUTHENTIC:
            return at
        note.delay_s, mark = delay_in(routing, start), np.uint64(number(replay_tag[:TAG_BYTES]))
        if note.delay_s > longest_s or not record(keys.tags, mark):
            return at
        write_stack(frame, start, routing)
        copy(header, frame[start:end])
        copy(payload, frame[end:])
    return len(notes)
