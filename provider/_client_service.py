"""Serves users: one cell comes in, and one goes back.

A mailbox is named after its owner's key, which the session has proved, so nobody can ask for
another's. Everything in a cell can safely be repeated.
"""

from functools import partial
from random import Random

from orbitmix.addressing import user_mailbox
from orbitmix.errors import OrbitmixError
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

from ._mailboxes import Mailboxes
from ._relay import ClientRelay
from ._spool import Spool
from ._uploads import Unacceptable, Uploads

_REASON_BYTES = 72
_OUTCOME_BYTES = 40 + _REASON_BYTES
_MAIL_HEADER_BYTES = 40
_SLACK_BYTES = 16  # For the length fields of lists that grow.
_MAX_MAIL_AT_ONCE = 256
_RESPONSE_DELAY_S = (0.015, 0.03)


class ClientService:
    def __init__(
        self, config: Config, endpoint: Endpoint, rng: Random, mailboxes: Mailboxes, spool: Spool
    ) -> None:
        self._frame_bytes = config.geometry.frame_bytes
        self._scheduler = endpoint.scheduler
        self._rng = rng
        self._mailboxes = mailboxes
        self._spool = spool
        self._uploads = Uploads(config, self._scheduler, spool)
        self.relay = ClientRelay(config, self._scheduler)
        endpoint.serve(REGISTER, self._register, anyone)
        endpoint.serve(EXCHANGE, self._exchange, anyone)

    def _register(self, asked: Asked[Nothing, Nothing]) -> None:
        self._mailboxes.register(user_mailbox(asked.caller))
        asked.answer(Nothing())

    def _exchange(self, asked: Asked[ClientCell, ProviderCell]) -> None:
        cell, mailbox = asked.request, user_mailbox(asked.caller)
        response = ProviderCell(self._mailboxes.register(mailbox), "", [], [], [], [])
        self._apply(cell, mailbox, response)
        self._fill(cell, mailbox, response)
        if cell.steady:  # Later than any write takes, so that the time shows nothing.
            when_s = self._scheduler.arrived_s + self._rng.uniform(*_RESPONSE_DELAY_S)
            self._scheduler.at(when_s, partial(asked.answer, response, cell.cell_bytes))
        else:
            asked.answer(response)

    def _apply(self, cell: ClientCell, mailbox: bytes, response: ProviderCell) -> None:
        response.packet_rate = self.relay.enqueue(response.owner, cell.packets)
        try:
            if cell.stored:
                self._mailboxes.delete(mailbox, cell.stored)
            if cell.settled:
                self._spool.forget(response.owner, cell.settled)
        except StorageError as error:
            response.trouble = str(error)
        for upload in cell.uploads:
            try:
                have = self._uploads.add(response.owner, mailbox, upload)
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

        returns = self.relay.returns(response.owner)
        while returns and room() > self._frame_bytes:
            response.replies.append(returns.popleft())
        count = max(0, room() // 2 // _OUTCOME_BYTES)
        for outcome in self._spool.outcomes(response.owner, count):
            # The far end words a refusal, and must not be able to make this cell stand out.
            outcome.reason = outcome.reason.encode()[:_REASON_BYTES].decode(errors="ignore")
            response.outcomes.append(outcome)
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
