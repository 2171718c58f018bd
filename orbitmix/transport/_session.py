"""The encrypted session between a caller and a server, each known by a static X25519 key.

    hello    kind, caller's ephemeral key, sealed(caller's static key)
    welcome  kind, server's ephemeral key, sealed(nothing)
    data     kind, random nonce, sealed(sequence number, frame)
    reset    kind, digest of the datagram that the server could not open

The keys come from all four Diffie-Hellman results, as in the Noise pattern IK. Every datagram has
one size, so nothing is amplified, and only an address that received the welcome can send data.
"""

import hashlib
import os
from enum import IntEnum

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from orbitmix.errors import PeerError

DATAGRAM_BYTES = 1232
_KEY_BYTES, _NONCE_BYTES, _TAG_BYTES, _SEQUENCE_BYTES, _DIGEST_BYTES = 32, 12, 16, 8, 16
FRAME_BYTES = DATAGRAM_BYTES - 1 - _NONCE_BYTES - _TAG_BYTES - _SEQUENCE_BYTES
_GREETING_BYTES = DATAGRAM_BYTES - 1 - _KEY_BYTES - _TAG_BYTES
_ONLY_NONCE = bytes(_NONCE_BYTES)  # For keys that seal one message.
_REPLAY_WINDOW = 1024


class Kind(IntEnum):
    """A datagram's first byte. The high four bits are the version."""

    HELLO = 0x10
    WELCOME = 0x11
    TO_SERVER = 0x12
    TO_CALLER = 0x13
    RESET = 0x14


class Session:
    def __init__(self, sending_key: bytes, receiving_key: bytes, kind: Kind) -> None:
        self._sending = AESGCM(sending_key)
        self._receiving = AESGCM(receiving_key)
        self._kind = bytes([kind])
        self._sent = 0
        self._highest = 0
        self._seen = 0  # Bit i: the datagram numbered `_highest - i` has been opened.

    def seal(self, frame: bytes) -> bytes:
        self._sent += 1
        nonce = os.urandom(_NONCE_BYTES)
        plain = self._sent.to_bytes(_SEQUENCE_BYTES) + frame.ljust(FRAME_BYTES, b"\0")
        return self._kind + nonce + self._sending.encrypt(nonce, plain, None)

    def open(self, datagram: bytes) -> bytes | None:
        """The frame inside, or None if the datagram is not of this session."""
        body_at = 1 + _NONCE_BYTES
        try:
            plain = self._receiving.decrypt(datagram[1:body_at], datagram[body_at:], None)
        except InvalidTag:
            return None
        age = self._highest - int.from_bytes(plain[:_SEQUENCE_BYTES])
        if age < 0:
            self._highest -= age
            self._seen = (self._seen << min(-age, _REPLAY_WINDOW)) % (1 << _REPLAY_WINDOW) | 1
        elif age >= _REPLAY_WINDOW or self._seen >> age & 1:
            raise PeerError("control_replay")
        else:
            self._seen |= 1 << age
        return plain[_SEQUENCE_BYTES:]


class Greeting:
    """A caller's half of the handshake."""

    def __init__(self, secret: X25519PrivateKey, server_key: bytes) -> None:
        self._secret = secret
        self._ephemeral = X25519PrivateKey.generate()
        ours, static = _public(self._ephemeral), _public(secret)
        first = _agree(self._ephemeral, server_key) + ours + server_key
        self.hello = _greet(Kind.HELLO, ours, _derive(first, b"hello")[0], static)
        self._so_far = first + static + _agree(secret, server_key)

    def finish(self, welcome: bytes) -> Session | None:
        """The session, or None if `welcome` does not answer this greeting."""
        theirs = welcome[1 : 1 + _KEY_BYTES]
        shared = theirs + _agree(self._ephemeral, theirs) + _agree(self._secret, theirs)
        proof, to_server, to_caller = _derive(self._so_far + shared, b"session")
        if _read_greeting(welcome, proof) is None:
            return None
        return Session(to_server, to_caller, Kind.TO_SERVER)


def accept(secret: X25519PrivateKey, hello: bytes) -> tuple[bytes, Session, bytes]:
    """The key that the caller claims, the session that only its holder can use, and the welcome."""
    theirs = hello[1 : 1 + _KEY_BYTES]
    first = _agree(secret, theirs) + theirs + _public(secret)
    greeting = _read_greeting(hello, _derive(first, b"hello")[0])
    if greeting is None:
        raise PeerError("bad_hello")
    caller = greeting[:_KEY_BYTES]
    ephemeral = X25519PrivateKey.generate()
    ours = _public(ephemeral)
    so_far = first + caller + _agree(secret, caller)
    shared = ours + _agree(ephemeral, theirs) + _agree(ephemeral, caller)
    proof, to_server, to_caller = _derive(so_far + shared, b"session")
    session = Session(to_caller, to_server, Kind.TO_CALLER)
    return caller, session, _greet(Kind.WELCOME, ours, proof, b"")


def digest(datagram: bytes) -> bytes:
    return hashlib.blake2b(datagram[:64], digest_size=_DIGEST_BYTES).digest()


def make_reset(datagram: bytes) -> bytes:
    """Tells a caller that its session is gone. Only someone who saw `datagram` can forge this."""
    return bytes([Kind.RESET]) + digest(datagram) + os.urandom(DATAGRAM_BYTES - 1 - _DIGEST_BYTES)


def reset_digest(reset: bytes) -> bytes:
    return reset[1 : 1 + _DIGEST_BYTES]


def _public(secret: X25519PrivateKey) -> bytes:
    return secret.public_key().public_bytes_raw()


def _agree(secret: X25519PrivateKey, public: bytes) -> bytes:
    try:
        return secret.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError:
        raise PeerError("bad_key") from None


def _derive(material: bytes, purpose: bytes) -> list[bytes]:
    keys = HKDF(SHA256(), 3 * _KEY_BYTES, None, b"orbitmix control 1 " + purpose).derive(material)
    return [keys[at : at + _KEY_BYTES] for at in range(0, len(keys), _KEY_BYTES)]


def _greet(kind: Kind, ephemeral: bytes, key: bytes, content: bytes) -> bytes:
    sealed = AESGCM(key).encrypt(_ONLY_NONCE, content.ljust(_GREETING_BYTES, b"\0"), None)
    return bytes([kind]) + ephemeral + sealed


def _read_greeting(datagram: bytes, key: bytes) -> bytes | None:
    try:
        return AESGCM(key).decrypt(_ONLY_NONCE, datagram[1 + _KEY_BYTES :], None)
    except InvalidTag:
        return None
