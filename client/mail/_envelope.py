"""Seals a message end to end.

Inside is a box from the sender's key to the recipient's, which proves who wrote it, to the
recipient alone. Around that is a sealed box, which hides the sender's key from all others.
"""

from dataclasses import dataclass
from typing import Literal

from nacl.exceptions import CryptoError
from nacl.public import Box, PrivateKey, PublicKey, SealedBox

from orbitmix import protocol
from orbitmix.addressing import UserAddress
from orbitmix.errors import InputError, PeerError
from orbitmix.transport import pack, unpack

_KEY_BYTES = 32


@dataclass(frozen=True, kw_only=True)
class Message:
    """A message that was received."""

    id: str
    sender: str
    """A contact's name, "anonymous", or else the sender's address."""
    reply_to: str
    """The address to answer to."""
    data: bytes
    text: str | None
    """`data` as text, if it was sent as text."""
    name: str | None
    """The sender's name for a file. It is theirs: do not use it as a path unchecked."""
    to_pseudonym: bool = False
    """It answers an anonymous message. To write back under your own name would give you away."""


class Letter(protocol.Wire):
    version: Literal[1]
    id: protocol.Id
    provider: protocol.Node
    mailbox: protocol.Mailbox
    is_text: bool
    name: str | None
    data: bytes


def seal(letter: Letter, secret: bytes, recipient: UserAddress) -> bytes:
    ours, theirs = PrivateKey(secret), PublicKey(recipient.key)
    try:
        # Both ends share the box's key, so it names whom it is for: it cannot be sent back.
        inner = Box(ours, theirs).encrypt(recipient.key + pack(letter))
        return SealedBox(theirs).encrypt(bytes(ours.public_key) + inner)
    except CryptoError:
        raise InputError("the recipient's address holds no usable key") from None


def unseal(sealed: bytes, secret: bytes) -> tuple[UserAddress, Letter]:
    """The sender and the letter. PeerError if it is not for this key, or was tampered with."""
    ours = PrivateKey(secret)
    try:
        outer = SealedBox(ours).decrypt(sealed)
        key = outer[:_KEY_BYTES]
        inner = Box(ours, PublicKey(key)).decrypt(outer[_KEY_BYTES:])
    except CryptoError:
        raise PeerError("bad_envelope") from None
    if inner[:_KEY_BYTES] != bytes(ours.public_key):
        raise PeerError("bad_envelope")
    letter: Letter = unpack(inner[_KEY_BYTES:], Letter)
    return UserAddress(letter.provider, letter.mailbox, key), letter
