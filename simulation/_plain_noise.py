"""Handshakes and sealed datagrams of the same sizes and counters, with no encryption."""

import os

from orbitmix.noise import (
    HELLO_BYTES,
    KEY_BYTES,
    NONCE_BYTES,
    TAG_BYTES,
    WELCOME_BYTES,
    Direction,
    Greeted,
    Greeting,
    Session,
    StaticKey,
)


class PlainKey(StaticKey):
    def greet(self, theirs: bytes, prologue: bytes, payload: bytes = b"") -> Greeting:
        return _PlainGreeting(self.public, payload)

    def read_hello(self, hello: bytes, prologue: bytes) -> Greeted:
        return _PlainGreeted(hello)


class _PlainGreeting(Greeting):
    def __init__(self, static: bytes, payload: bytes) -> None:
        self.hello = static.ljust(HELLO_BYTES, b"\0") + payload

    def finish(self, welcome: bytes, now_s: float) -> tuple[Session, bytes]:
        outward, inward = _directions(welcome)
        return Session(outward, inward, now_s), welcome[WELCOME_BYTES:]


class _PlainGreeted(Greeted):
    def __init__(self, hello: bytes) -> None:
        self.static, self.payload = hello[:KEY_BYTES], hello[HELLO_BYTES:]

    def answer(self, now_s: float, payload: bytes = b"") -> tuple[Session, bytes]:
        welcome = os.urandom(2 * TAG_BYTES).ljust(WELCOME_BYTES, b"\0") + payload
        inward, outward = _directions(welcome)
        return Session(outward, inward, now_s), welcome


class _PlainDirection(Direction):
    """The tag names the session, so that no other opens its datagrams."""

    __slots__ = ("_tag",)

    def __init__(self, tag: bytes) -> None:
        self._tag = tag

    def seal(self, header: bytes, number: int, content: bytes) -> bytes:
        return b"".join((header, number.to_bytes(NONCE_BYTES), content, self._tag))

    def open(self, datagram: bytes, header_bytes: int) -> tuple[int, bytes] | None:
        if not datagram.endswith(self._tag):
            return None
        body_at = header_bytes + NONCE_BYTES
        return int.from_bytes(datagram[header_bytes:body_at]), datagram[body_at:-TAG_BYTES]


def _directions(welcome: bytes) -> tuple[Direction, Direction]:
    return _PlainDirection(welcome[:TAG_BYTES]), _PlainDirection(welcome[TAG_BYTES : 2 * TAG_BYTES])
