"""Lookups in the clear, where PIR's arithmetic would take most of the time."""

from orbitmix.errors import PeerError
from orbitmix.pir import KEY_BYTES, Layout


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


class FullSizePirClient(PlainPirClient):
    """Its keys and queries take as many datagrams as real ones."""

    public_keys = bytes(KEY_BYTES)

    def query(self, layout: Layout, block: int) -> bytes:
        return super().query(layout, block).ljust(layout.query_bytes, b"\0")

    def decode(self, layout: Layout, block: int, reply: bytes) -> bytes:
        return reply[: layout.block_bytes]


class FullSizePirServer(PlainPirServer):
    """Like the real one, it forgets the keys that have gone unused for longest."""

    def __init__(self, workers: int, max_keys: int) -> None:
        super().__init__(workers, max_keys)
        self._max_keys = max_keys
        self._keys: dict[bytes, None] = {}

    def add_keys(self, key_id: bytes, public_keys: bytes) -> None:
        self.remove_keys(key_id)
        self._keys[key_id] = None
        if len(self._keys) > self._max_keys:
            self.remove_keys(next(iter(self._keys)))

    def remove_keys(self, key_id: bytes) -> None:
        self._keys.pop(key_id, None)

    def answer(self, table: int, key_id: bytes, query: bytes) -> bytes:
        block = super().answer(table, key_id, query)
        if key_id not in self._keys:
            raise PeerError("unknown_keys")
        self.add_keys(key_id, b"")
        return block.ljust(self.tables[table][0].reply_bytes, b"\0")
