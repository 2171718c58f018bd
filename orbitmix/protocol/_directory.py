"""The directory's methods: keys, documents and route lookups."""

from typing import Annotated, Any, cast

from msgspec import Meta

from orbitmix.transport import Method

from ._fields import Count, Node, Nothing, Signature, Wire

_Bytes32 = Annotated[bytes, Meta(min_length=32, max_length=32)]


class SignedKey(Wire, order=True):
    generation: Count
    """Higher for the key that replaces another of the same key epoch after a reboot."""
    key: _Bytes32
    signature: Signature


class MixKeys(Wire):
    key_epoch: Count
    digest: bytes
    keys: list[SignedKey]
    """A key for each of the sender's nodes; empty unless the directory asked for them."""


class Offer(Wire):
    serials: list[Count]
    documents: list[bytes]
    """The signed documents among them that the caller did not have."""


class Ballot(Wire):
    """Where an authority stands on one epoch."""

    draft: _Bytes32
    """The digest of the document that it has built, without a serial."""
    proposal: Count
    signatures: Annotated[list[tuple[Count, Count, Signature]], Meta(max_length=64)]
    """On that document: under which serial, and by which authority."""
    key_epoch: Count
    keys: dict[Node, SignedKey]


class Comparison(Wire):
    digests: list[_Bytes32]
    """Of the caller's documents. The answer holds those that differ."""
    documents: list[bytes]


class Complaint(Wire):
    mixes: Annotated[list[Node], Meta(max_length=64)]
    """At which the caller's chains are broken."""


class RecordsRequest(Wire):
    serial: Count
    records: list[Count]


class PartRequest(Wire):
    serial: Count
    part: Count


class Query(Wire):
    serial: Count
    key_id: bytes
    query: bytes


ANNOUNCE = Method(20, list[MixKeys], list[int], request_bytes=16 << 20)
DOCUMENTS = Method(21, list[Count], Offer, response_bytes=32 << 20)
RECORDS = Method(22, RecordsRequest, bytes, request_bytes=1 << 20, response_bytes=128 << 20)
_Ballots = Annotated[list[Ballot], Meta(max_length=8)] | None
BALLOTS: Method[bytes, list[Ballot] | None] = Method(25, bytes, cast(Any, _Ballots), 64, 32 << 20)
COMPARE = Method(26, Comparison, list[bytes], request_bytes=8 << 20, response_bytes=8 << 20)
TABLE_PART = Method(27, PartRequest, bytes, request_bytes=64, response_bytes=256 << 10)
COMPLAIN = Method(28, Complaint, Nothing)
PIR_KEYS = Method(23, bytes, bytes, request_bytes=8 << 20)
PIR_QUERY = Method(24, Query, bytes, request_bytes=2 << 20, response_bytes=8 << 20)
