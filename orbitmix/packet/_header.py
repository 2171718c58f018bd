"""A Sphinx header: its key agreements, around the layers that `onion` makes."""

import os
from collections.abc import Sequence

from orbitmix.errors import PeerError

from ._curve import blind_secret, multiply, new_secret, public_key
from .onion import BLINDING, PAYLOAD_KEY, derive_hop_keys, key_of, seal_beta


def build_header(
    beta_bytes: int,
    public_keys: Sequence[bytes],
    routings: Sequence[bytes],
    associated: bytes,
    tail: bytes = b"",
) -> tuple[bytes, bytes]:
    """A header that shows each hop its routing; and the hops' payload keys, the last hop's first.

    Every MAC also covers `associated`. The header ends with `tail`, which takes the place of as
    much padding and must look random.
    """
    alpha, keys = _agree_with_each(public_keys)
    fields = b"".join([len(routing).to_bytes() + routing for routing in routings])
    rest = seal_beta(b"".join(keys), fields, os.urandom(beta_bytes), tail, associated)
    return alpha + rest, b"".join([key_of(hop_keys, PAYLOAD_KEY) for hop_keys in reversed(keys)])


def _agree_with_each(public_keys: Sequence[bytes]) -> tuple[bytes, list[bytes]]:
    secret = new_secret()
    alpha = public_key(secret)
    keys: list[bytes] = []
    for point in public_keys:
        if keys:
            secret = blind_secret(secret, key_of(keys[-1], BLINDING))
        try:
            keys.append(derive_hop_keys(multiply(secret, point)))
        except PeerError:
            raise ValueError("a hop's key is not a usable X25519 public key") from None
    return alpha, keys
