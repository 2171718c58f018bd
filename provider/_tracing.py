"""Under `testbed.trace`, records which chunk a packet carries. Otherwise it does nothing.

A parked chunk is recorded as if at a mix: its packet becomes the sealed chunk, and that later
becomes the answer which carries it on.
"""

from orbitmix.daemon import Tracer
from orbitmix.delivery import Answer, Parked, SlotContent
from orbitmix.packet import fingerprint
from orbitmix.settings import Config

_MARK_BYTES = 8


class ChunkTracer:
    def __init__(self, config: Config, tracer: Tracer | None) -> None:
        self._geometry = config.geometry
        self._node = config.member.first_node
        self._tracer = tracer
        self._in_hand: bytes | None = None

    def leaving(self, frame: bytes, inside: list[SlotContent] | list[Answer]) -> None:
        """Of several chunks in one packet only the first is followed."""
        if not self._tracer:
            return
        mark = fingerprint(self._geometry, frame)
        for item in inside:
            if isinstance(item, Parked):
                self._tracer.saw(self._node, item.sealed[:_MARK_BYTES], became=mark)
            elif isinstance(item, SlotContent) and item.chunk:
                self._tracer.saw(self._node, mark, chunk=item.chunk)
                return

    def arriving(self, frame: bytes) -> None:
        """Says which packet the next call of `arrived` or `parked` is about."""
        self._in_hand = fingerprint(self._geometry, frame) if self._tracer else None

    def reading(self, answer_id: bytes) -> None:
        """The same for an answer in rounds, which is read a while after it came."""
        self._in_hand = answer_id[:_MARK_BYTES]

    def arrived(self, message_id: bytes, stripe: int, chunk: int) -> None:
        if self._tracer and self._in_hand:
            self._tracer.saw(self._node, self._in_hand, chunk=(message_id, stripe, chunk))
            self._in_hand = None

    def parked(self, parked: Parked) -> None:
        if self._tracer and self._in_hand:
            self._tracer.saw(self._node, self._in_hand, became=parked.sealed[:_MARK_BYTES])
