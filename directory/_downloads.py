"""Gives out this shard's tables whole, a part for each request."""

from orbitmix.discovery import table_parts
from orbitmix.errors import OrbitmixError
from orbitmix.pir import Layout
from orbitmix.protocol import TABLE_PART, PartRequest
from orbitmix.transport import Asked, Endpoint, anyone


class Downloads:
    def __init__(self, endpoint: Endpoint) -> None:
        self._counters = endpoint.scheduler.counters
        self._parts: dict[int, list[bytes]] = {}  # By serial.
        endpoint.serve(TABLE_PART, self._answer, anyone)

    def load(self, table: int, layout: Layout, data: bytes) -> None:
        size = layout.block_bytes
        self._parts[table] = [
            data[blocks.start * size : blocks.stop * size].ljust(len(blocks) * size, b"\0")
            for blocks in table_parts(layout.blocks, size)
        ]

    def unload(self, table: int) -> None:
        self._parts.pop(table, None)

    def _answer(self, asked: Asked[PartRequest, bytes]) -> None:
        parts = self._parts.get(asked.request.serial, [])
        if asked.request.part >= len(parts):
            raise OrbitmixError("unknown_table")
        self._counters["table_parts"] += 1
        asked.answer(parts[asked.request.part])
