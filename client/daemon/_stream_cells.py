"""The part of the client daemon's cells that streams fill."""

from typing import TYPE_CHECKING

from orbitmix.protocol import Backlog, Lane, SegmentsDown, SegmentsUp
from orbitmix.streams import Switchboard
from orbitmix.transport import pack

if TYPE_CHECKING:
    from ._routing import ClientRouting

_OWN_QUEUE_BYTES = 1 << 20


class StreamCells:
    def __init__(self, switchboard: Switchboard, routing: "ClientRouting | None") -> None:
        self._switchboard = switchboard
        self._routing = routing
        self._backlog: Backlog = {}  # At the provider, as far as we know.

    def up(self, room_bytes: int) -> SegmentsUp | None:
        """With client routing no segment goes to the provider but inside a packet."""
        up = SegmentsUp(self._switchboard.alias_seed, [], self._switchboard.parking_keys())
        room_bytes -= len(pack(up))
        if routing := self._routing:
            routing.dispatch(self._switchboard.outgoing(_OWN_QUEUE_BYTES, routing.backlog()))
        else:
            up.dispatches = self._switchboard.outgoing(room_bytes, self._backlog)
            for dispatch in up.dispatches:
                backlog = self._backlog.setdefault(dispatch.provider, [0] * len(Lane))
                backlog[dispatch.lane] += len(dispatch.segment)
        return up if room_bytes >= 0 else None

    def down(self, down: SegmentsDown | None) -> None:
        if down:
            self._backlog = down.backlog
            self._switchboard.receive(down.segments)
