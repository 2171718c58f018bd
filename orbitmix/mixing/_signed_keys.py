"""A node vouches for its own mix key, so that no directory can list another in its place."""

from functools import lru_cache

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from orbitmix.errors import PeerError
from orbitmix.packet import MixKey, new_secret
from orbitmix.protocol import SignedKey
from orbitmix.settings import Roster
from orbitmix.transport import pack

_CONTEXT = b"orbitmix mix key\0"
_CHECKS_REMEMBERED = 8192  # Every document of a key epoch lists much the same keys.


def sign_key(
    signer: SigningKey, roster: Roster, node: int, key_epoch: int, key: bytes, generation: int
) -> SignedKey:
    statement = _statement(roster, node, key_epoch, key, generation)
    return SignedKey(generation, key, signer.sign(statement).signature)


def is_own_key(roster: Roster, node: int, key_epoch: int, signed: SignedKey) -> bool:
    """Whether `node` signed this key for this network and key epoch, and it can be used."""
    holder = roster.host_of(node)
    statement = _statement(roster, node, key_epoch, signed.key, signed.generation)
    return holder is not None and (
        is_signed(holder.signing_key, statement, signed.signature) and _is_point(signed.key)
    )


@lru_cache(_CHECKS_REMEMBERED)
def is_signed(verify_key: bytes, statement: bytes, signature: bytes) -> bool:
    try:
        VerifyKey(verify_key).verify(statement, signature)
    except (CryptoError, ValueError):
        return False
    return True


@lru_cache(_CHECKS_REMEMBERED)
def _is_point(key: bytes) -> bool:
    """One bad point would trip every sender."""
    try:
        MixKey(new_secret()).agree(key)
    except PeerError:
        return False
    return True


def _statement(roster: Roster, node: int, key_epoch: int, key: bytes, generation: int) -> bytes:
    return _CONTEXT + pack([roster.signing_key, node, key_epoch, generation, key])
