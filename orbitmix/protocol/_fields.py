"""The types that messages on the wire are made of."""

from typing import Annotated

from msgspec import Meta, Struct

ID_BYTES = 16
MAILBOX_BYTES = 20
TOKEN_BYTES = 32

Id = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]
Mailbox = Annotated[bytes, Meta(min_length=MAILBOX_BYTES, max_length=MAILBOX_BYTES)]
Token = Annotated[bytes, Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
Signature = Annotated[bytes, Meta(min_length=64, max_length=64)]
Node = Annotated[int, Meta(ge=0, lt=1 << 16)]
Count = Annotated[int, Meta(ge=0, lt=1 << 62)]
Seconds = Annotated[float, Meta(ge=0, le=1e11)]


class Wire(Struct, array_like=True):
    """Encoded as an array. Fields may be added at the end, with a default."""


class Nothing(Wire):
    pass
