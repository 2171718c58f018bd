"""The Sphinx header (Danezis and Goldberg, 2009), in the layout of the sphinxmix package.

A header is alpha, a blinded X25519 key; gamma, a MAC; and beta, an onion of routing information.
Decrypted, beta reads: a length byte, that many bytes of routing, the next gamma, the next beta.
A hop extends beta with zeros before it decrypts, so the header never shrinks. The sender predicts
what those zeros turn into, the filler, because later MACs cover it.
"""

import os
from collections.abc import Sequence
from hmac import compare_digest

from orbitmix.errors import PeerError

from ._curve import MixKey, blind_secret, multiply, new_secret, public_key
from ._geometry import MAC_BYTES, POINT_BYTES
from ._symmetric import HopKeys, derive_hop_keys, mac, xor_stream

_BETA_START = POINT_BYTES + MAC_BYTES
_EXTENSION = bytes(1 + 255 + MAC_BYTES)  # As much as any length byte can make a hop consume.


def build_header(
    beta_bytes: int,
    public_keys: Sequence[bytes],
    routings: Sequence[bytes],
    associated: bytes,
    tail: bytes = b"",
) -> tuple[bytes, list[HopKeys]]:
    """A header that shows each hop its routing, and the keys shared with each.

    Every MAC also covers `associated`. The header ends with `tail`, which takes the place of as
    much padding and must look random.
    """
    alpha, keys = _agree_with_each(public_keys)
    fields = [bytes([len(routing)]) + routing for routing in routings]
    mixes = list(zip(keys[:-1], fields[:-1], strict=True))

    filler = tail
    for hop, field in mixes:
        start = beta_bytes - len(filler)
        extended = bytes(start) + filler + bytes(len(field) + MAC_BYTES)
        filler = xor_stream(hop.stream, extended)[start:]

    # Zeros here would tell the final hop how long the route was (Kuhn, Beck and Strufe, 2020).
    padding = os.urandom(beta_bytes - len(fields[-1]) - len(filler))
    beta = xor_stream(keys[-1].stream, fields[-1] + padding) + filler
    gamma = mac(keys[-1].mac, associated + beta)
    for hop, field in reversed(mixes):
        beta = xor_stream(hop.stream, (field + gamma + beta)[:beta_bytes])
        gamma = mac(hop.mac, associated + beta)
    return alpha + gamma + beta, keys


def open_header(key: MixKey, header: bytes, associated: bytes) -> tuple[HopKeys, bytes, bytes]:
    """This hop's keys, its routing, and the next header's gamma and beta."""
    keys = derive_hop_keys(key.agree(header[:POINT_BYTES]))
    beta = header[_BETA_START:]
    if not compare_digest(header[POINT_BYTES:_BETA_START], mac(keys.mac, associated + beta)):
        raise PeerError("bad_mac")
    plain = xor_stream(keys.stream, beta + _EXTENSION)
    end = 1 + plain[0]
    return keys, plain[1:end], plain[end : end + MAC_BYTES + len(beta)]


def next_alpha(keys: HopKeys, header: bytes) -> bytes:
    """The next header's alpha. It costs a multiplication, which a final hop can skip."""
    return multiply(keys.blinding, header[:POINT_BYTES])


def _agree_with_each(public_keys: Sequence[bytes]) -> tuple[bytes, list[HopKeys]]:
    secret = new_secret()
    alpha = public_key(secret)
    keys: list[HopKeys] = []
    for point in public_keys:
        if keys:
            secret = blind_secret(secret, keys[-1].blinding)
        try:
            keys.append(derive_hop_keys(multiply(secret, point)))
        except PeerError:
            raise ValueError("a hop's key is not a usable X25519 public key") from None
    return alpha, keys
