"""Targets, and the server's side of SOCKS5 (RFC 1928): CONNECT, without authentication."""

import contextlib
import ipaddress
from enum import IntEnum
from typing import NamedTuple

from anyio.abc import ByteReceiveStream, ByteStream

from orbitmix.errors import InputError, OrbitmixError, quoted
from orbitmix.transport import ascii_host

_VERSION, _CONNECT = 5, 1
_NO_AUTHENTICATION, _NO_METHOD = 0, 0xFF
_IPV4, _NAME, _IPV6 = 1, 3, 4
_MAX_NAME_BYTES, _MAX_LABEL_BYTES = 255, 63


class Reply(IntEnum):
    SUCCEEDED = 0
    FAILURE = 1
    NOT_ALLOWED = 2
    NETWORK_UNREACHABLE = 3
    HOST_UNREACHABLE = 4
    CONNECTION_REFUSED = 5
    COMMAND_NOT_SUPPORTED = 7
    ADDRESS_NOT_SUPPORTED = 8

    def pack(self) -> bytes:
        """The bound address is left as zeros: it would be the far end's."""
        return bytes([_VERSION, self, 0, _IPV4]) + bytes(6)


class TunnelError(OrbitmixError):
    def __init__(self, reason: str, reply: Reply | None = Reply.FAILURE) -> None:
        super().__init__(reason)
        self.reply = reply


class Target(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        host = self.host if self.host.isprintable() else ascii(self.host)
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    @classmethod
    def of(cls, host: str, port: int) -> "Target":
        """Two spellings of one name or address make one target. Nothing is resolved."""
        with contextlib.suppress(ValueError):
            return cls(str(ipaddress.ip_address(host)), port)
        return cls(host.lower(), port)

    @classmethod
    def parse(cls, text: str) -> "Target":
        host, _, port = text.rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        try:
            host = host[1:-1] if bracketed else ascii_host(host)
        except UnicodeError:
            host = ""
        labels = host.removesuffix(".").split(".")
        plain = host.isascii() and host.isprintable() and not set(host) & set(" /*@[]")
        plain &= all(0 < len(label) <= _MAX_LABEL_BYTES for label in labels)
        good_host = plain and 0 < len(host) <= _MAX_NAME_BYTES and bracketed == (":" in host)
        if not (good_host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 1 << 16):
            raise InputError(f"{quoted(text)} is not HOST:PORT, such as localhost:22 or [::1]:80")
        return cls.of(host, int(port))

    def pack(self) -> bytes:
        host = self.host.encode("latin-1", errors="replace")
        return bytes([_NAME, len(host)]) + host + self.port.to_bytes(2)

    @classmethod
    async def read(cls, stream: ByteReceiveStream) -> "Target":
        (kind,) = await _exactly(stream, 1)
        if kind == _NAME:
            host = (await _exactly(stream, *await _exactly(stream, 1))).decode("latin-1")
        elif kind in (_IPV4, _IPV6):
            host = str(ipaddress.ip_address(await _exactly(stream, 4 if kind == _IPV4 else 16)))
        else:
            raise TunnelError(f"SOCKS5 has no address of type {kind}", Reply.ADDRESS_NOT_SUPPORTED)
        return cls.of(host, int.from_bytes(await _exactly(stream, 2)))


async def read_request(caller: ByteStream) -> Target:
    version, count = await _exactly(caller, 2)
    if version != _VERSION:
        raise TunnelError("the caller does not speak SOCKS5; try socks5h://", None)
    if _NO_AUTHENTICATION not in await _exactly(caller, count):
        await caller.send(bytes([_VERSION, _NO_METHOD]))
        raise TunnelError("the caller insists on authentication, and there is none", None)
    await caller.send(bytes([_VERSION, _NO_AUTHENTICATION]))
    _, command, _ = await _exactly(caller, 3)
    target = await Target.read(caller)
    if command != _CONNECT:
        raise TunnelError("of SOCKS5's commands only CONNECT works", Reply.COMMAND_NOT_SUPPORTED)
    return target


async def _exactly(stream: ByteReceiveStream, size: int) -> bytes:
    """Reads no further, since what follows is the caller's own."""
    data = b""
    while len(data) < size:
        data += await stream.receive(size - len(data))
    return data
