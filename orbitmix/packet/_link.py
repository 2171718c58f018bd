"""Encryption between the two ends of a link, so that no bytes repeat from link to link.

A datagram is a clear header (version, sender, day modulo 256), a nonce, and the frame under
AES-256-GCM. Each direction has a new key every day, bound to all that the header says. Nonces
are random, so there is no counter for a crash to lose.

Garbage cannot flush a cache or keep a node multiplying: a day's cipher is kept only once a
datagram has verified under it, and the secret shared with a node is computed once and for all.
"""

import os
import struct
from collections.abc import Sequence
from hashlib import blake2b
from typing import TypeVar

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from orbitmix.errors import PeerError

from ._curve import MixKey
from ._geometry import LINK_HEADER_BYTES, LINK_NONCE_BYTES, Geometry
from ._symmetric import KEY_BYTES

VERSION = 1
MAX_CACHED_CIPHERS = 128  # Each way; more than any satellite has neighbours at once.
_DAY_S = 86_400
_HEADER = struct.Struct(">BHB")
_KEY_CONTEXT = struct.Struct(">BHHq")  # Version, sender, receiver, day.
_BODY_START = LINK_HEADER_BYTES + LINK_NONCE_BYTES

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class LinkCipher:
    """One node's end of all its links. `public_keys` holds every node's link key, by node id."""

    def __init__(
        self, geometry: Geometry, node: int, secret: bytes, public_keys: Sequence[bytes]
    ) -> None:
        self._geometry = geometry
        self._node = node
        self._key = MixKey(secret)
        self._public_keys = public_keys
        self._shared_secrets: dict[int, bytes] = {}  # At most one for each public key.
        self._outbound: dict[int, AESGCM] = {}
        self._inbound: dict[bytes, tuple[int, AESGCM]] = {}
        self._start_day(0.0)

    def seal(self, peer: int, frame: bytes, now_s: float) -> bytes:
        """The datagram that carries `frame` to `peer`. PeerError if there is no such node."""
        if len(frame) != self._geometry.frame_bytes:
            raise ValueError(f"a frame has {self._geometry.frame_bytes} bytes, not {len(frame)}")
        if not self._day_start_s <= now_s < self._day_end_s:
            self._start_day(now_s)
        cipher = self._outbound.get(peer)
        if cipher is None:
            cipher = self._derive(self._shared_secret(peer), self._node, peer, self._day)
            _remember(self._outbound, peer, cipher)
        nonce = os.urandom(LINK_NONCE_BYTES)
        return self._header + nonce + cipher.encrypt(nonce, frame, None)

    def open(self, datagram: bytes, now_s: float) -> tuple[int, bytes]:
        """The node that sealed `datagram`, and the frame in it."""
        if len(datagram) != self._geometry.datagram_bytes:
            raise PeerError("bad_length")
        if not self._day_start_s <= now_s < self._day_end_s:
            self._start_day(now_s)
        header = datagram[:LINK_HEADER_BYTES]
        known = self._inbound.get(header)
        peer, cipher = known or self._read_header(header)
        nonce = datagram[LINK_HEADER_BYTES:_BODY_START]
        try:
            frame = cipher.decrypt(nonce, datagram[_BODY_START:], None)
        except InvalidTag:
            raise PeerError("bad_link_mac") from None
        if known is None:
            _remember(self._inbound, header, (peer, cipher))
        return peer, frame

    def _start_day(self, now_s: float) -> None:
        self._day = int(now_s // _DAY_S)
        self._day_start_s = float(self._day * _DAY_S)
        self._day_end_s = self._day_start_s + _DAY_S
        self._header = _HEADER.pack(VERSION, self._node, self._day % 256)
        self._outbound.clear()
        self._inbound.clear()

    def _read_header(self, header: bytes) -> tuple[int, AESGCM]:
        version, peer, day_byte = _HEADER.unpack(header)
        if version != VERSION:
            raise PeerError("bad_version")
        # Clocks differ, and datagrams are in flight at midnight.
        for day in (self._day, self._day - 1, self._day + 1):
            if day % 256 == day_byte:
                return peer, self._derive(self._shared_secret(peer), peer, self._node, day)
        raise PeerError("bad_day")

    def _shared_secret(self, peer: int) -> bytes:
        if peer not in self._shared_secrets:
            if not 0 <= peer < len(self._public_keys):
                raise PeerError("unknown_node")
            self._shared_secrets[peer] = self._key.agree(self._public_keys[peer])
        return self._shared_secrets[peer]

    @staticmethod
    def _derive(shared_secret: bytes, sender: int, receiver: int, day: int) -> AESGCM:
        context = _KEY_CONTEXT.pack(VERSION, sender, receiver, day)
        key = blake2b(context, key=shared_secret, person=b"orbitmix link", digest_size=KEY_BYTES)
        return AESGCM(key.digest())


def _remember(cache: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    if len(cache) >= MAX_CACHED_CIPHERS:
        del cache[next(iter(cache))]
    cache[key] = value
