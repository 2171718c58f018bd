"""The directory's methods: keys, documents and route lookups."""

from orbitmix.transport import Method

from ._fields import Count, Wire


class MixKeys(Wire):
    key_epoch: Count
    digest: bytes
    keys: bytes
    """A key for each of the sender's nodes; empty unless the directory asked for them."""


class Offer(Wire):
    serials: list[Count]
    documents: list[bytes]
    """The signed documents among them that the caller did not have."""


class RecordsRequest(Wire):
    serial: Count
    records: list[Count]


class Query(Wire):
    serial: Count
    key_id: bytes
    query: bytes


ANNOUNCE = Method(20, list[MixKeys], list[int], request_bytes=16 << 20)
DOCUMENTS = Method(21, list[Count], Offer, response_bytes=32 << 20)
RECORDS = Method(22, RecordsRequest, bytes, request_bytes=1 << 20, response_bytes=128 << 20)
PIR_KEYS = Method(23, bytes, bytes, request_bytes=8 << 20)
PIR_QUERY = Method(24, Query, bytes, request_bytes=2 << 20, response_bytes=8 << 20)
