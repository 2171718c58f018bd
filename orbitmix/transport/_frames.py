"""Requests and responses as fragments.

The holder of a body sends one window of fragments and marks the last. On that mark, the other side
asks for the next window of what it lacks. So the receiver sets the pace, and only callers need
timers.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, Generic, TypeVar

import msgspec

from orbitmix.errors import PeerError

from ._datagrams import FRAME_BYTES

Request = TypeVar("Request")
Response = TypeVar("Response")
T = TypeVar("T")

WINDOW = 48
PART, LAST_PART, WANT = range(3)
OK, REFUSED = range(2)
_HEADER = struct.Struct("!BBIIII")
_LENGTH = struct.Struct("!I")
FRAGMENT_BYTES = FRAME_BYTES - _HEADER.size
_decoder: Callable[[Any], msgspec.msgpack.Decoder[Any]] = cache(msgspec.msgpack.Decoder)
MAX_CALLS = 8
"""Calls under way at once in a session."""


@dataclass(frozen=True)
class Method(Generic[Request, Response]):
    code: int
    request: type[Request]
    response: type[Response]
    request_bytes: int = 4096
    response_bytes: int = 1 << 20


class Frame(msgspec.Struct, gc=False):
    kind: int
    code: int
    """The method in a request, OK or REFUSED in a response."""
    call: int
    oldest_call: int
    """The caller is done with every call before this one."""
    size: int
    """Of a part, the bytes in the whole body; of a want, the fragments it lists."""
    number: int
    data: bytes

    @classmethod
    def parse(cls, frame: bytes) -> "Frame":
        parsed = cls(*_HEADER.unpack_from(frame), frame[_HEADER.size :])  # type: ignore[call-arg]
        if parsed.kind > WANT or (parsed.kind == WANT and parsed.size > WINDOW):
            raise PeerError("bad_frame")
        return parsed

    @property
    def wanted(self) -> Sequence[int]:
        return struct.unpack_from(f"!{self.size}I", self.data)


def fragments(size: int) -> int:
    return max(1, -(-size // FRAGMENT_BYTES))


def parts(
    code: int, call: int, oldest: int, body: bytes, wanted: Sequence[int] | None = None
) -> list[bytes]:
    """The fragments of `body` that are wanted, or else its first window. The last is marked."""
    size, count = len(body), fragments(len(body))
    numbers = range(min(count, WINDOW)) if wanted is None else [n for n in wanted if n < count]
    return [
        _HEADER.pack(LAST_PART if n == numbers[-1] else PART, code, call, oldest, size, n)
        + body[n * FRAGMENT_BYTES : (n + 1) * FRAGMENT_BYTES]
        for n in numbers
    ]


def want(call: int, oldest: int, numbers: Sequence[int]) -> bytes:
    header = _HEADER.pack(WANT, 0, call, oldest, len(numbers), 0)
    return header + struct.pack(f"!{len(numbers)}I", *numbers)


class Arriving:
    """A body that is coming in."""

    __slots__ = ("_count", "_first_gap", "_got", "size")

    def __init__(self, size: int) -> None:
        self.size = size
        self._count = fragments(size)
        self._got: dict[int, bytes] = {}
        self._first_gap = 0

    def add(self, frame: Frame) -> bytes | None:
        """Gives the body once it is whole."""
        got, count = self._got, self._count
        if frame.size != self.size or frame.number >= count:
            raise PeerError("bad_frame")
        got[frame.number] = frame.data
        if len(got) < count:
            return None
        return b"".join(map(got.__getitem__, range(count)))[: self.size]

    def next_window(self) -> list[int]:
        while self._first_gap in self._got:
            self._first_gap += 1
        gaps = (n for n in range(self._first_gap, self._count) if n not in self._got)
        return list(islice(gaps, WINDOW))


def pack(value: Any, pad_to: int = 0) -> bytes:
    """`value` as MessagePack behind its length, so that padding can follow."""
    encoded = msgspec.msgpack.encode(value)
    return (_LENGTH.pack(len(encoded)) + encoded).ljust(pad_to, b"\0")


def unpack(body: bytes, kind: type[T] | Any) -> T:
    end = _LENGTH.size + int.from_bytes(body[: _LENGTH.size])
    try:
        value: T = _decoder(kind).decode(memoryview(body)[_LENGTH.size : end])
    except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
        raise PeerError("bad_encoding") from None
    return value
