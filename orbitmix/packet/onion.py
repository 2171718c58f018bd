"""The layers of Sphinx (Danezis and Goldberg, 2009), in the layout of sphinxmix.

A header is alpha, a blinded X25519 key; gamma, a MAC; and beta, an onion of routing information.
Decrypted, beta reads: a length byte, that many bytes of routing, the next gamma, the next beta.
A hop extends beta with zeros before it decrypts, so the header never shrinks. The sender predicts
what those zeros turn into, the filler, because later MACs cover it.

A busy mixnode compiles `peel`, and bytes are then arrays. So that and all that it calls only slice
them and hand them to `primitives`, and raise nothing.
"""

from ._geometry import FINAL_MARK, MAC_BYTES, POINT_BYTES
from .primitives import KEY_BYTES, join, keyed_hash, same, x25519, xor, xor_stream, zeros

STREAM_KEY, MAC_KEY, BLINDING, PAYLOAD_KEY, REPLAY_TAG = range(5)
AUTHENTIC, BAD_KEY, BAD_MAC = range(3)
HOP_KEYS_BYTES = 4 * KEY_BYTES + 16
_BETA_START = POINT_BYTES + MAC_BYTES
_EXTENSION_BYTES = 1 + 255 + MAC_BYTES  # As much as any length byte can make a hop consume.


def derive_hop_keys(shared_secret: bytes) -> bytes:
    """All that a hop and the sender derive from the secret that they share."""
    for_header = keyed_hash(shared_secret, b"orbitmix 2 header", 2 * KEY_BYTES)
    for_onward = keyed_hash(shared_secret, b"orbitmix 2 onward", 2 * KEY_BYTES)
    return join(join(for_header, for_onward), keyed_hash(shared_secret, b"orbitmix 2 replay", 16))


def key_of(keys: bytes, which: int) -> bytes:
    return keys[which * KEY_BYTES : (which + 1) * KEY_BYTES]


def seal_beta(keys: bytes, fields: bytes, padding: bytes, tail: bytes, associated: bytes) -> bytes:
    """Gamma and beta for the first hop. Every MAC also covers `associated`.

    `keys` and `fields` hold each hop's in turn. A field is its length byte and its routing.
    `padding` is random, and as long as beta. Beta ends with `tail`, in the place of some of that.
    """
    beta_bytes, starts, filler = len(padding), [0], tail
    for mix in range(len(keys) // HOP_KEYS_BYTES - 1):
        field_bytes = 1 + fields[starts[-1]]
        starts.append(starts[-1] + field_bytes)
        start = beta_bytes - len(filler)
        extended = bytes(start) + filler + bytes(field_bytes + MAC_BYTES)
        filler = xor_stream(key_of(keys[mix * HOP_KEYS_BYTES :], STREAM_KEY), extended)[start:]

    # Zeros for padding would tell the final hop the route's length (Kuhn, Beck and Strufe, 2020).
    inside, end = padding, len(fields)
    for hop in range(len(starts) - 1, -1, -1):
        hop_keys, plain = keys[hop * HOP_KEYS_BYTES :], fields[starts[hop] : end] + inside
        sealed = xor_stream(key_of(hop_keys, STREAM_KEY), plain[: beta_bytes - len(filler)])
        beta, filler, end = sealed + filler, b"", starts[hop]
        inside = _mac(hop_keys, associated, beta) + beta
    return inside


def peel(
    secret: bytes, associated: bytes, header: bytes, payload: bytes
) -> tuple[int, bytes, bytes, bytes, bytes, bytes]:
    """A hop's work. Gives a verdict; and if that is `AUTHENTIC`, the replay tag, the hop's routing,
    the next header, the payload with a layer off, and that layer's key."""
    alpha, beta, nothing = header[:POINT_BYTES], header[_BETA_START:], zeros(0)
    shared_secret = x25519(secret, alpha)
    if not len(shared_secret):
        return BAD_KEY, nothing, nothing, nothing, nothing, nothing
    keys = derive_hop_keys(shared_secret)
    if not same(header[POINT_BYTES:_BETA_START], _mac(keys, associated, beta)):
        return BAD_MAC, nothing, nothing, nothing, nothing, nothing
    plain = xor_stream(key_of(keys, STREAM_KEY), join(beta, zeros(_EXTENSION_BYTES)))
    end = 1 + int(plain[0])
    onward = plain[end : end + MAC_BYTES + len(beta)]
    if plain[1] != FINAL_MARK:  # A final hop saves a multiplication, and has no next alpha.
        onward = join(x25519(key_of(keys, BLINDING), alpha), onward)
    key = key_of(keys, PAYLOAD_KEY)
    return (
        AUTHENTIC,
        key_of(keys, REPLAY_TAG),
        plain[1:end],
        onward,
        lioness_decrypt(key, payload),
        key,
    )


def add_layers(keys: bytes, payload: bytes) -> bytes:
    """One for each key, the first innermost."""
    for layer in range(len(keys) // KEY_BYTES):
        payload = lioness_encrypt(key_of(keys, layer), payload)
    return payload


def lioness_encrypt(key: bytes, block: bytes) -> bytes:
    """Lioness (Anderson and Biham, 1996): a change to any bit turns the whole block to noise."""
    keys, left, right = _round_keys(key), block[:KEY_BYTES], block[KEY_BYTES:]
    for first in 0, 2:
        right = xor_stream(xor(left, key_of(keys, first)), right)
        left = xor(left, keyed_hash(key_of(keys, first + 1), right, KEY_BYTES))
    return join(left, right)


def lioness_decrypt(key: bytes, block: bytes) -> bytes:
    keys, left, right = _round_keys(key), block[:KEY_BYTES], block[KEY_BYTES:]
    for first in 2, 0:
        left = xor(left, keyed_hash(key_of(keys, first + 1), right, KEY_BYTES))
        right = xor_stream(xor(left, key_of(keys, first)), right)
    return join(left, right)


def _round_keys(key: bytes) -> bytes:
    first = keyed_hash(key, b"orbitmix 2 lioness 1", 2 * KEY_BYTES)
    return join(first, keyed_hash(key, b"orbitmix 2 lioness 2", 2 * KEY_BYTES))


def _mac(keys: bytes, associated: bytes, beta: bytes) -> bytes:
    return keyed_hash(key_of(keys, MAC_KEY), join(associated, beta), MAC_BYTES)
