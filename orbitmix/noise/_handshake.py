"""The Noise pattern IKhfs (Perrin, "KEM-based Hybrid Forward Secrecy for Noise", revision 1).

    <- s
    ...
    -> e, es, e1, s, ss    the hello
    <- e, ee, ekem1, se    the welcome

Static keys only say who is who. To read a session takes an ephemeral X25519 secret and the
ephemeral ML-KEM secret too, and neither outlives the handshake. A hello can be replayed and is not
forward secret, so its payload is never a secret, and only a sealed datagram proves its sender.
"""

import copy
from hashlib import sha256

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey, MLKEM768PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from orbitmix.errors import PeerError

from ._session import NONCE_BYTES, TAG_BYTES, Direction, Session

_NAME = b"Noise_IKhfs_25519+MLKEM768_AESGCM_SHA256"
_KEY_BYTES, _KEM_KEY_BYTES, _KEM_CIPHERTEXT_BYTES = 32, 1184, 1088
_STATIC_AT = _KEY_BYTES + _KEM_KEY_BYTES + TAG_BYTES
_HELLO_PAYLOAD_AT = _STATIC_AT + _KEY_BYTES + TAG_BYTES
_WELCOME_PAYLOAD_AT = _KEY_BYTES + _KEM_CIPHERTEXT_BYTES + TAG_BYTES
HELLO_BYTES = _HELLO_PAYLOAD_AT + TAG_BYTES
WELCOME_BYTES = _WELCOME_PAYLOAD_AT + TAG_BYTES
"""Both are without a payload."""
_MAX_PEERS_CACHED = 64


class StaticKey:
    """A party's lasting X25519 key."""

    def __init__(self, secret: bytes) -> None:
        self.private = X25519PrivateKey.from_private_bytes(secret)
        self.public = _public(self.private)
        self._shared: dict[bytes, bytes] = {}

    def shared_with(self, static: bytes) -> bytes:
        """The secret shared with another static key, which is the same in every handshake."""
        if static not in self._shared:
            if len(self._shared) >= _MAX_PEERS_CACHED:
                del self._shared[next(iter(self._shared))]
            self._shared[static] = _agree(self.private, static)
        return self._shared[static]

    def greet(self, theirs: bytes, prologue: bytes, payload: bytes = b"") -> "Greeting":
        return Greeting(self, theirs, prologue, payload)

    def read_hello(self, hello: bytes, prologue: bytes) -> "Greeted":
        return Greeted(self, hello, prologue)


class Greeting:
    """The initiator's half. Both halves must be given the same `prologue`."""

    def __init__(
        self, ours: StaticKey, theirs: bytes, prologue: bytes, payload: bytes = b""
    ) -> None:
        self._ours = ours
        self._ephemeral = X25519PrivateKey.generate()
        self._kem = MLKEM768PrivateKey.generate()
        self._state = state = _SymmetricState(prologue, theirs)
        self.hello = _public(self._ephemeral)
        state.mix_hash(self.hello)
        state.mix_key(_agree(self._ephemeral, theirs))
        self.hello += state.encrypt(self._kem.public_key().public_bytes_raw())
        self.hello += state.encrypt(ours.public)
        state.mix_key(ours.shared_with(theirs))
        self.hello += state.encrypt(payload)

    def finish(self, welcome: bytes, now_s: float) -> tuple[Session, bytes]:
        """The session and the welcome's payload. After a PeerError the greeting is still good."""
        state, ephemeral = copy.copy(self._state), welcome[:_KEY_BYTES]
        state.mix_hash(ephemeral)
        state.mix_key(_agree(self._ephemeral, ephemeral))
        ciphertext = state.decrypt(welcome[_KEY_BYTES:_WELCOME_PAYLOAD_AT])
        state.mix_key(self._kem.decapsulate(ciphertext))
        state.mix_key(_agree(self._ours.private, ephemeral))
        payload = state.decrypt(welcome[_WELCOME_PAYLOAD_AT:])
        outward, inward = state.split()
        return Session(outward, inward, now_s), payload


class Greeted:
    """The responder's half: a hello that has been read, to be answered once or not at all."""

    def __init__(self, ours: StaticKey, hello: bytes, prologue: bytes) -> None:
        self._state = state = _SymmetricState(prologue, ours.public)
        self._ephemeral = hello[:_KEY_BYTES]
        state.mix_hash(self._ephemeral)
        state.mix_key(_agree(ours.private, self._ephemeral))
        self._kem_key = state.decrypt(hello[_KEY_BYTES:_STATIC_AT])
        self.static = state.decrypt(hello[_STATIC_AT:_HELLO_PAYLOAD_AT])
        """The key that the initiator claims. Only its holder can use the session."""
        state.mix_key(ours.shared_with(self.static))
        self.payload = state.decrypt(hello[_HELLO_PAYLOAD_AT:])

    def answer(self, now_s: float, payload: bytes = b"") -> tuple[Session, bytes]:
        """The session and the welcome."""
        try:
            secret, ciphertext = MLKEM768PublicKey.from_public_bytes(self._kem_key).encapsulate()
        except ValueError:
            raise PeerError("bad_key") from None
        state, ephemeral = self._state, X25519PrivateKey.generate()
        welcome = _public(ephemeral)
        state.mix_hash(welcome)
        state.mix_key(_agree(ephemeral, self._ephemeral))
        welcome += state.encrypt(ciphertext)
        state.mix_key(secret)
        state.mix_key(_agree(ephemeral, self.static))
        welcome += state.encrypt(payload)
        inward, outward = state.split()
        return Session(outward, inward, now_s), welcome


class _SymmetricState:
    """Section 5.2 of the Noise specification, revision 34."""

    def __init__(self, prologue: bytes, responder: bytes) -> None:
        self._hash = self._chain = sha256(_NAME).digest()
        self._key, self._nonce = b"", 0
        self.mix_hash(prologue)
        self.mix_hash(responder)

    def mix_hash(self, data: bytes) -> None:
        self._hash = sha256(self._hash + data).digest()

    def mix_key(self, secret: bytes) -> None:
        self._chain, self._key = self._derive(secret, 2)
        self._nonce = 0

    def encrypt(self, plain: bytes) -> bytes:
        sealed = AESGCM(self._key).encrypt(self._next_nonce(), plain, self._hash)
        self.mix_hash(sealed)
        return sealed

    def decrypt(self, sealed: bytes) -> bytes:
        try:
            plain = AESGCM(self._key).decrypt(self._next_nonce(), sealed, self._hash)
        except InvalidTag:
            raise PeerError("bad_handshake") from None
        self.mix_hash(sealed)
        return plain

    def split(self) -> tuple[Direction, Direction]:
        """From the initiator, and to it. Noise's two keys come first, then one mask key each."""
        first, second, first_mask, second_mask = self._derive(b"", 4)
        return Direction(first, first_mask), Direction(second, second_mask)

    def _next_nonce(self) -> bytes:
        self._nonce += 1
        return (self._nonce - 1).to_bytes(NONCE_BYTES)

    def _derive(self, secret: bytes, count: int) -> list[bytes]:
        keys = HKDF(SHA256(), count * _KEY_BYTES, self._chain, b"").derive(secret)
        return [keys[at : at + _KEY_BYTES] for at in range(0, len(keys), _KEY_BYTES)]


def _public(secret: X25519PrivateKey) -> bytes:
    return secret.public_key().public_bytes_raw()


def _agree(secret: X25519PrivateKey, public: bytes) -> bytes:
    try:
        return secret.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError:  # A point of low order, whose product everybody knows.
        raise PeerError("bad_key") from None
