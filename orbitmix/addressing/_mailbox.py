"""Mailbox names: a hash of what opens the mailbox, behind the time it closes (0 for never)."""

import hashlib

from orbitmix.protocol import MAILBOX_BYTES

_TIME_BYTES = 4
SEALING_BYTES = 1024
"""The most that sealing adds to a message."""
ANSWER_BYTES = 64 * 1024
"""The largest answer to an anonymous message: each piece of it takes a reply block."""


def user_mailbox(control_key: bytes) -> bytes:
    return _name(control_key, 0)


def pseudonymous_mailbox(token: bytes, closes_s: float) -> bytes:
    return _name(token, int(closes_s))


def closing_time_s(mailbox: bytes) -> int:
    """When the writer of an anonymous message stops collecting; 0 for a user's own mailbox."""
    return int.from_bytes(mailbox[:_TIME_BYTES])


def _name(secret: bytes, closes_s: int) -> bytes:
    when = closes_s.to_bytes(_TIME_BYTES)
    size = MAILBOX_BYTES - _TIME_BYTES
    return when + hashlib.blake2b(when + secret, digest_size=size, person=b"orbitmix box").digest()
