"""A provider as a far end: acts on the requests that packets bring, and writes their answers.

An answer is written when it leaves, so it is as fresh as it can be. When and whether it leaves is
none of this module's business.
"""

from functools import partial

from orbitmix.addressing import pseudonymous_mailbox
from orbitmix.daemon import Writer
from orbitmix.delivery import (
    Answer,
    Capacity,
    Chunk,
    Collect,
    Heading,
    Parked,
    Pickup,
    Piece,
    ReceiptRequest,
    Request,
    Segments,
    size_of,
    write_board,
)
from orbitmix.errors import PeerError
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Scheduler

from ._mailboxes import Mailboxes
from ._parking_lot import ParkingLot
from ._reassembler import Reassembler
from ._switch import SegmentSwitch
from ._tracing import ChunkTracer


class Responder:
    def __init__(
        self,
        config: Config,
        scheduler: Scheduler,
        writer: Writer,
        reassembler: Reassembler,
        lot: ParkingLot,
        mailboxes: Mailboxes,
        switch: SegmentSwitch,
        trace: ChunkTracer,
    ) -> None:
        self._capacity = Capacity.of(config.geometry)
        self._scheduler = scheduler
        self._writer = writer
        self._reassembler = reassembler
        self._lot = lot
        self._mailboxes = mailboxes
        self._switch = switch
        self._trace = trace

    def accept(self, requests: list[Request]) -> None:
        for request in requests:
            match request:
                case Chunk():
                    self._trace.arrived(request.id, request.stripe, request.index)
                    self._reassembler.add(request)
                case ReceiptRequest():
                    self._reassembler.expect(request)
                case Parked():
                    self._trace.parked(request)
                    self._lot.park(request)
                case Segments():
                    for segment in request.segments:
                        self._switch.hold(request.to, segment)
                case Collect(done=bytes(done)):
                    mailbox = _mailbox_of(request)
                    if self._mailboxes.holds(mailbox, done):
                        self._writer.submit(partial(self._mailboxes.delete, mailbox, [done]))

    def answers(self, requests: list[Request]) -> list[Answer]:
        """One for each request, and a board in the room that they leave in the packet."""
        answers: list[Answer] = []
        for request in requests:
            room_bytes = self._capacity.answer_bytes // len(requests)
            try:
                answer = self._answer(request, room_bytes)
            except (PeerError, StorageError) as error:
                self._scheduler.drop(getattr(error, "reason", "unreadable_mail"))
                answer = None
            answers.append(answer if size_of(answer) <= room_bytes else None)
        left_bytes = self._capacity.answer_bytes - sum(map(size_of, answers))
        board = write_board(self._mailboxes.marks, left_bytes)
        return answers if board is None else [*answers, board]

    def _answer(self, request: Request, room_bytes: int) -> Answer:
        match request:
            case Heading():
                return self._reassembler.receipt(request, room_bytes)
            case Pickup():
                return self._lot.pick_up(request.spots)
            case Collect():
                return self._piece(request)
        return None

    def _piece(self, collect: Collect) -> Piece | None:
        item = self._mailboxes.oldest(_mailbox_of(collect), but=collect.done)
        if item is None:
            return None
        offset = collect.offset if collect.offset < item.size else 0
        data = self._mailboxes.read(item, offset, self._capacity.piece_bytes)
        return Piece(item.name, item.size, offset, data)


def _mailbox_of(collect: Collect) -> bytes:
    """The name is a hash of the token, so only the token's holder can name a mailbox here."""
    return pseudonymous_mailbox(collect.token, collect.closes_s)
