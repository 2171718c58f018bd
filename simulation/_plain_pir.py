"""Lookups in the clear, where PIR's arithmetic would take most of the time."""

from orbitmix.errors import PeerError
from orbitmix.pir import Layout


class PlainPirClient:
    public_keys = b"plain"

    def query(self, layout: Layout, block: int) -> bytes:
        return block.to_bytes(4)

    def decode(self, layout: Layout, block: int, reply: bytes) -> bytes:
        return reply


class PlainPirServer:
    def __init__(self, workers: int, max_keys: int) -> None:
        self.tables: dict[int, tuple[Layout, bytes]] = {}

    def load(self, table: int, layout: Layout, data: bytes) -> None:
        self.tables[table] = (layout, data)

    def unload(self, table: int) -> None:
        self.tables.pop(table, None)

    def add_keys(self, key_id: bytes, public_keys: bytes) -> None:
        pass

    def remove_keys(self, key_id: bytes) -> None:
        pass

    def answer(self, table: int, key_id: bytes, query: bytes) -> bytes:
        if table not in self.tables:
            raise PeerError("unknown_table")
        layout, data = self.tables[table]
        start = int.from_bytes(query[:4]) * layout.block_bytes
        return data[start : start + layout.block_bytes].ljust(layout.block_bytes, b"\0")
