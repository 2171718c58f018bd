"""Mailbox names: a hash of what opens the mailbox, behind the time it closes (0 for never)."""

import hashlib

from orbitmix.protocol import ID_BYTES, MAILBOX_BYTES

_TIME_BYTES = 4
SEALING_BYTES = 1024
"""The most that sealing adds to a message."""
ANSWER_BYTES = 64 * 1024
"""The largest answer to an anonymous message: each piece of it takes a round trip."""
UNKNOWN_MAILBOX = b"?"
"""In the name of mail from stored format 1, which put a pseudonymous mailbox in the body."""


def user_mailbox(control_key: bytes) -> bytes:
    return _name(control_key, 0)


def pseudonymous_mailbox(token: bytes, closes_s: float) -> bytes:
    return _name(token, int(closes_s))


def closing_time_s(mailbox: bytes) -> int:
    """When the writer of an anonymous message stops collecting; 0 for a user's own mailbox."""
    return int.from_bytes(mailbox[:_TIME_BYTES])


def mail_name(message_id: bytes, pseudonym: bytes = b"") -> bytes:
    """What a user and their provider call a piece of mail: its id, and the pseudonymous mailbox
    that it was collected from, if it was. No sender can write the second part."""
    return message_id + pseudonym


def split_mail_name(name: bytes) -> tuple[bytes, bytes]:
    return name[:ID_BYTES], name[ID_BYTES:]


def is_answer(name: bytes) -> bool:
    return len(name) == ID_BYTES + MAILBOX_BYTES


def name_from_format_1(message_id: bytes) -> bytes:
    return mail_name(message_id, UNKNOWN_MAILBOX)


def _name(secret: bytes, closes_s: int) -> bytes:
    when = closes_s.to_bytes(_TIME_BYTES)
    size = MAILBOX_BYTES - _TIME_BYTES
    return when + hashlib.blake2b(when + secret, digest_size=size, person=b"orbitmix box").digest()
