"""A board says which pseudonymous mailboxes have had mail, to those who know their names.

It is a salt and a row of entries. An entry is a hash of a mailbox's name under the salt, whose end
masks the mailbox's mark. The mark changes with each new message. All else is noise, so no reader
can count the entries or match two boards.
"""

import os
from collections.abc import Sequence
from hashlib import blake2b
from random import sample

from ._payloads import Board, size_of

_SALT_BYTES, _TOKEN_BYTES, _MARK_BYTES = 8, 5, 3
_ENTRY_BYTES = _TOKEN_BYTES + _MARK_BYTES
_MOST_ENTRIES = 64
_OVERHEAD_BYTES = size_of(Board(b"")) + 1 + _SALT_BYTES  # A long one has a longer length field.


def write_board(marks: Sequence[tuple[bytes, int]], room_bytes: int) -> Board | None:
    """Where there are too many mailboxes, each board lists a different few."""
    if (places := min((room_bytes - _OVERHEAD_BYTES) // _ENTRY_BYTES, _MOST_ENTRIES)) < 1:
        return None
    data, count = (
        bytearray(os.urandom(_SALT_BYTES + places * _ENTRY_BYTES)),
        min(len(marks), places),
    )
    starts = sample(range(_SALT_BYTES, len(data), _ENTRY_BYTES), count)
    for start, (mailbox, mark) in zip(starts, sample(marks, count), strict=True):
        token, mask = _hash(data, mailbox)
        masked = (mark ^ mask) % (1 << 8 * _MARK_BYTES)
        data[start : start + _ENTRY_BYTES] = token + masked.to_bytes(_MARK_BYTES)
    return Board(bytes(data))


def read_board(board: Board, mailbox: bytes) -> int | None:
    """The mailbox's mark, if it is listed."""
    token, mask = _hash(board.data, mailbox)
    _, found, rest = board.data.partition(token)
    return int.from_bytes(rest[:_MARK_BYTES]) ^ mask if found else None


def _hash(board: bytes | bytearray, mailbox: bytes) -> tuple[bytes, int]:
    digest = blake2b(board[:_SALT_BYTES], key=mailbox, person=b"orbitmix board").digest()
    return digest[:_TOKEN_BYTES], int.from_bytes(digest[_TOKEN_BYTES:_ENTRY_BYTES])
