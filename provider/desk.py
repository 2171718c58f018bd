"""Serves users: one cell comes in, and one goes back.

A mailbox is named after its owner's key, which the session has proved, so nobody can ask for
another's. Everything in a cell can safely be repeated.
"""

from collections import deque
from functools import partial
from random import Random

from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.mailbox import user_mailbox
from orbitmix.protocol import (
    EXCHANGE,
    REGISTER,
    ClientCell,
    Mail,
    Nothing,
    Outcome,
    ProviderCell,
)
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Asked, Endpoint, anyone, pack

from .mailboxes import Mailboxes
from .spool import Spool
from .uploads import Unacceptable, Uploads

_OUTCOME_BYTES = 96
_MAIL_HEADER_BYTES = 40
_SLACK_BYTES = 16  # For the length fields of lists that grow.
_MAX_MAIL_AT_ONCE = 256
_MAX_RETURNS_EACH = 256
_MAX_RELAYED = 1024
_RESPONSE_DELAY_S = (0.015, 0.03)


class Desk:
    def __init__(
        self, config: Config, endpoint: Endpoint, rng: Random, mailboxes: Mailboxes, spool: Spool
    ) -> None:
        self._frame_bytes = config.geometry.frame_bytes
        self._agenda = endpoint.agenda
        self._rng = rng
        self._mailboxes = mailboxes
        self._spool = spool
        self._uploads = Uploads(config, self._agenda, spool)
        self._relayed: deque[bytes] = deque()
        self._returns: dict[int, deque[tuple[bytes, bytes]]] = {}
        endpoint.serve(REGISTER, self._register, anyone)
        endpoint.serve(EXCHANGE, self._exchange, anyone)

    def supply(self, only_to: int | None) -> bytes | None:
        """A packet that a client wrapped. Any slot will do: the client's stream is as steady."""
        return self._relayed.popleft() if self._relayed else None

    def hold_return(self, owner: int, return_id: bytes, payload: bytes) -> None:
        """Keeps a loop or a reply for the client that made its header."""
        returns = self._returns.get(owner)
        if returns is None or len(returns) >= _MAX_RETURNS_EACH:
            raise PeerError("client_not_listening")
        returns.append((return_id, payload))

    def _register(self, asked: Asked[Nothing, Nothing]) -> None:
        self._mailboxes.register(user_mailbox(asked.caller))
        asked.answer(Nothing())

    def _exchange(self, asked: Asked[ClientCell, ProviderCell]) -> None:
        cell, mailbox = asked.request, user_mailbox(asked.caller)
        response = ProviderCell(self._mailboxes.register(mailbox), "", [], [], [], [])
        self._take(cell, mailbox, response)
        self._fill(cell, mailbox, response)
        if cell.steady:  # Later than any write takes, so that the time shows nothing.
            when_s = self._agenda.arrived_s + self._rng.uniform(*_RESPONSE_DELAY_S)
            self._agenda.at(when_s, partial(asked.answer, response, cell.cell_bytes))
        else:
            asked.answer(response)

    def _take(self, cell: ClientCell, mailbox: bytes, response: ProviderCell) -> None:
        for frame in cell.packets:
            self._returns.setdefault(response.owner, deque())
            if len(frame) != self._frame_bytes or len(self._relayed) >= _MAX_RELAYED:
                self._agenda.drop("client_packet")
            else:
                self._relayed.append(frame)
        try:
            if cell.stored:
                self._mailboxes.delete(mailbox, cell.stored)
            if cell.settled:
                self._spool.forget(response.owner, cell.settled)
        except StorageError as error:
            response.trouble = str(error)
        for upload in cell.uploads:
            try:
                have = self._uploads.take(response.owner, mailbox, upload)
            except Unacceptable as error:
                response.outcomes.append(Outcome(upload.id, "failed", f"refused: {error}"))
                break
            except OrbitmixError as error:
                response.trouble = str(error)
                break
            response.uploaded.append((upload.id, have))

    def _fill(self, cell: ClientCell, mailbox: bytes, response: ProviderCell) -> None:
        def room() -> int:
            return cell.cell_bytes - len(pack(response)) - _SLACK_BYTES

        returns = self._returns.get(response.owner, deque())
        while returns and room() > self._frame_bytes:
            response.replies.append(returns.popleft())
        count = max(0, room() // 2 // _OUTCOME_BYTES)
        response.outcomes += self._spool.outcomes(response.owner, count)
        left, offsets = room(), dict(cell.partial)
        for item in self._mailboxes.smallest(mailbox, _MAX_MAIL_AT_ONCE):
            left -= _MAIL_HEADER_BYTES
            if left <= 0 or item.size > cell.room_bytes:
                break
            if item.id not in cell.stored:
                offset = min(offsets.get(item.id, 0), item.size)
                data = self._mailboxes.read(item, offset, left)
                response.mail.append(Mail(item.id, item.size, offset, data))
                left -= len(data)
