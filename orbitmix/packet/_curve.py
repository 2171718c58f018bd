"""X25519 keys, and the one-time key that Sphinx blinds from hop to hop."""

import os

from nacl.bindings import crypto_scalarmult_base

from orbitmix.errors import PeerError

from .primitives import x25519

SECRET_BYTES = 32
_GROUP_ORDER = 2**252 + 27742317777372353535851937790883648493  # RFC 7748, section 4.1.
_COFACTOR = 8
_TOP_BIT = 1 << 254


def new_secret() -> bytes:
    """A fresh X25519 secret key."""
    return os.urandom(SECRET_BYTES)


def public_key(secret: bytes) -> bytes:
    """The X25519 public key of `secret`."""
    return crypto_scalarmult_base(_checked(secret))


def multiply(scalar: bytes, point: bytes) -> bytes:
    """X25519 on a point that came from somebody else."""
    if not (product := x25519(scalar, point)):
        raise PeerError("bad_key")
    return product


class MixKey:
    """A node's X25519 secret key, kept out of reprs and so out of logs."""

    __slots__ = ("secret",)

    def __init__(self, secret: bytes) -> None:
        self.secret = _checked(secret)

    def agree(self, point: bytes) -> bytes:
        """The secret shared with whoever made `point`."""
        return multiply(self.secret, point)


def blind_secret(secret: bytes, factor: bytes) -> bytes:
    """One secret that acts as `secret` followed by `factor`.

    With it a sender needs one multiplication a hop, where replaying every factor on every key
    takes a number quadratic in the hops. X25519 accepts only the scalars 8v with v in
    [2^251, 2^252), but it ignores a point's sign, and for all but about 2^-127 of products
    either v or -v lies in that range.

    Python's integers do not run in constant time, but each secret is used for one packet only.
    """
    v = _clamped(secret) // _COFACTOR * _clamped(factor) % _GROUP_ORDER
    return (_COFACTOR * max(v, _GROUP_ORDER - v)).to_bytes(SECRET_BYTES, "little")


def _clamped(secret: bytes) -> int:
    """The scalar that X25519 makes of a secret (RFC 7748, section 5)."""
    return int.from_bytes(secret, "little") & (_TOP_BIT - _COFACTOR) | _TOP_BIT


def _checked(secret: bytes) -> bytes:
    if len(secret) != SECRET_BYTES:
        raise ValueError(f"a secret key has {SECRET_BYTES} bytes, not {len(secret)}")
    return secret
