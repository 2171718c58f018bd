"""A busy mixnode's `Keyring.unwrap`: compiled, and for a batch of frames where they lie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbitmix.kernels import copy, inlined, kernel, number
from orbitmix.packet import SECRET_BYTES
from orbitmix.packet.compiled import peel_frame
from orbitmix.packet.in_place import NOTE_TO_MIX, delay_in, write_stack

from ._keyring import EpochKeys, Keyring
from ._tags import TAG_BYTES, SeenTags, record, slot_of

Frames = NDArray[np.uint8]

inlined(slot_of)
inlined(record)

_KEYS = EpochKeys(b"", 0, 0, 0, SeenTags(memoryview(bytearray(TAG_BYTES))).tags)


def unwrap_all(keyring: Keyring, notes: NDArray[Any], frames: Frames, longest_s: float) -> int:
    """Gives how many it has done. It stops, having changed nothing, at the first frame that is of
    another key epoch, is to be refused, ends here, or asks for a delay above `longest_s`."""
    keys = keyring.of_epoch(int(frames[0, 0]))
    return _unwrap_all(keys, notes, frames, longest_s) if keys else 0


@kernel(_KEYS, np.zeros(1, NOTE_TO_MIX), np.zeros((1, 1), np.uint8), 0.0, allocates=True)
def _unwrap_all(keys: EpochKeys, notes: NDArray[Any], frames: Frames, longest_s: float) -> int:
    secrets = np.frombuffer(keys.secrets, np.uint8).reshape(-1, SECRET_BYTES)
    start, end = keys.header_start, keys.payload_start
    for at in range(len(notes)):
        note, frame = notes[at], frames[at]
        if frame[0] != frames[0, 0]:
            return at
        secret = secrets[note.node - keys.first_node]
        replay_tag, routing, header, payload = peel_frame(secret, frame, start, end)
        note.delay_s, mark = delay_in(routing, start), np.uint64(number(replay_tag[:TAG_BYTES]))
        if note.delay_s > longest_s or not record(keys.tags, mark):
            return at
        write_stack(frame, start, routing)
        copy(header, frame[start:end])
        copy(payload, frame[end:])
    return len(notes)
