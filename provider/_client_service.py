"""Serves users: one cell comes in, and one goes back.

A mailbox is named after its owner's key, which the session has proved, so nobody can ask for
another's. Everything in a cell can safely be repeated. So a steady cell is answered at a time drawn
beforehand, with whatever is on disk by then, and the next cell brings the rest.
"""

import contextlib
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from orbitmix.addressing import user_mailbox
from orbitmix.daemon import Writer
from orbitmix.errors import OrbitmixError
from orbitmix.protocol import (
    EXCHANGE,
    INVITE,
    REGISTER,
    STREAMS_SHARE,
    ClientCell,
    Invitation,
    Mail,
    Nothing,
    Outcome,
    ProviderCell,
    Registration,
    Upload,
)
from orbitmix.settings import Config
from orbitmix.storage import StorageError
from orbitmix.transport import Asked, Endpoint, NetworkClock, anyone, pack

from ._mailboxes import Mailboxes
from ._relay import ClientRelay
from ._spool import Spool
from ._switch import SegmentSwitch
from ._uploads import Uploads

_REASON_BYTES = 72
_OUTCOME_BYTES = 40 + _REASON_BYTES
_MAIL_HEADER_BYTES = 60
_SLACK_BYTES = 16  # For the length fields of lists that grow.
_RESERVED_BYTES = 400  # What returns always leave for the rest.
_MAX_MAIL_AT_ONCE = 256
_RESPONSE_DELAY_S = (0.01, 0.025)  # Until it is put together. It leaves a little later.

_Exchange = Asked[ClientCell, ProviderCell]


class ClientService:
    def __init__(
        self,
        config: Config,
        endpoint: Endpoint,
        rng: Random,
        writer: Writer,
        mailboxes: Mailboxes,
        spool: Spool,
        uploads: Uploads,
        relay: ClientRelay,
        switch: SegmentSwitch,
        clock: NetworkClock,
    ) -> None:
        self._frame_bytes = config.geometry.frame_bytes
        self._scheduler = endpoint.scheduler
        self._rng = rng
        self._writer = writer
        self._mailboxes = mailboxes
        self._expired = writer.until_written(mailboxes.expired)
        self._smallest = writer.until_written(mailboxes.smallest)
        self._spool = spool
        self._uploads = uploads
        self._relay = relay
        self._switch = switch
        self._clock = clock
        self._by_invitation = config.settings.provider.registration == "invited"
        endpoint.serve(REGISTER, partial(self._register, self._welcome), anyone)
        endpoint.serve(EXCHANGE, partial(self._register, self._exchange), anyone)
        endpoint.serve(INVITE, self._invite, lambda key: key == config.roster.operator_key)

    def _register(self, serve: Callable[[Any, bytes, int], None], asked: Asked[Any, Any]) -> None:
        """Serves a caller, who is first made a user if need be."""

        mailbox, register = user_mailbox(asked.caller), self._mailboxes.register
        if owner := self._mailboxes.owner(mailbox):
            serve(asked, mailbox, owner)
            return

        def after_writing(refusal: str | StorageError | None) -> None:
            if refusal:
                asked.refuse(str(refusal))
            else:
                self._register(serve, asked)

        code = asked.request.invitation if isinstance(asked.request, Registration) else b""
        if not self._by_invitation:
            self._writer.submit(partial(register, mailbox), after_writing)
        elif not code:
            asked.refuse("this provider takes new users by invitation only")
        elif self._mailboxes.is_invited(code, self._scheduler.now_s):
            self._writer.submit(partial(register, mailbox, code), after_writing)
        else:
            asked.refuse("that invitation is used, has expired, or is for another provider")

    def _welcome(self, asked: Asked[Registration, Nothing], mailbox: bytes, owner: int) -> None:
        asked.answer(Nothing())

    def _invite(self, asked: Asked[Invitation, Nothing]) -> None:
        def after_writing(refusal: str | StorageError | None) -> None:
            if refusal:
                asked.refuse(str(refusal))
            else:
                asked.answer(Nothing())

        if not self._by_invitation:
            asked.refuse('anyone can register here: provider.registration is "open"')
            return
        code, life_s, now_s = asked.request.code, asked.request.life_s, self._scheduler.now_s
        self._writer.submit(partial(self._mailboxes.invite, code, now_s, life_s), after_writing)

    def _exchange(self, asked: _Exchange, mailbox: bytes, owner: int) -> None:
        cell, response = asked.request, ProviderCell(owner, "", [], [], [], [])
        accepted = self._apply(cell, mailbox, response)
        fill = partial(self._fill, cell, mailbox, accepted, response)

        def answer(_: object = None) -> None:
            fill()
            asked.answer(response, cell.cell_bytes * cell.steady)

        if cell.steady:
            scheduler = self._scheduler
            due_s = scheduler.arrived_s + self._rng.uniform(*_RESPONSE_DELAY_S)
            scheduler.at(
                due_s, partial(scheduler.sending_at, due_s + scheduler.timing.cell_lead_s, answer)
            )
        elif cell.stored or cell.settled or accepted:
            self._writer.submit(lambda: None, answer)
        else:
            answer()

    def _apply(self, cell: ClientCell, mailbox: bytes, response: ProviderCell) -> list[Upload]:
        """Starts what the cell asks for, and gives the uploads that were not turned down."""
        rate = self._relay.enqueue(response.owner, cell.packets)
        response.packet_rate = rate or None
        if rate == 0:
            response.trouble = "it has no room for another client that routes"
        if cell.streams:
            self._switch.from_client(response.owner, mailbox, cell.streams, cell.cell_bytes)
        if cell.stored:
            self._writer.submit(partial(self._mailboxes.delete, mailbox, cell.stored))
        if cell.settled:
            self._spool.forget(response.owner, cell.settled)
            self._uploads.forget(response.owner, cell.settled)
        for at, upload in enumerate(cell.uploads):
            try:
                outcome = self._uploads.add(response.owner, mailbox, upload)
            except OrbitmixError as error:
                response.trouble = _cut(str(error))
                return cell.uploads[:at]
            if outcome:
                response.outcomes.append(Outcome(outcome.id, outcome.state, _cut(outcome.reason)))
                return cell.uploads[:at]
        return cell.uploads

    def _fill(
        self, cell: ClientCell, mailbox: bytes, accepted: list[Upload], response: ProviderCell
    ) -> None:
        owner = response.owner
        # A client's loops come back here, so their share must not depend on mail.
        most = max(0, cell.cell_bytes - _RESERVED_BYTES) // self._frame_bytes
        response.replies = self._relay.returns(owner, most)
        response.expired = self._expired(owner)
        response.now_s = self._scheduler.now_s - self._clock.ahead_s()
        try:
            for upload in accepted:
                response.uploaded.append((upload.id, self._uploads.progress(owner, upload)))
            count = max(0, _room_bytes(cell, response) // 2 // _OUTCOME_BYTES)
        except StorageError as error:
            response.trouble, count = _cut(str(error)), 1
        for outcome in self._spool.outcomes(owner, count):
            if outcome.id not in cell.settled:
                outcome.reason = _cut(outcome.reason)
                response.outcomes.append(outcome)
        if cell.streams:
            room_bytes = int(STREAMS_SHARE * _room_bytes(cell, response))
            response.streams = self._switch.to_client(owner, mailbox, room_bytes)
        self._add_mail(cell, mailbox, response)

    def _add_mail(self, cell: ClientCell, mailbox: bytes, response: ProviderCell) -> None:
        """Messages that are still arriving get the room that stored ones leave."""
        sizes = cell.room_bytes, cell.answer_room_bytes
        stored = self._smallest(mailbox, *sizes, _MAX_MAIL_AT_ONCE)
        if not (items := stored + self._mailboxes.arriving(mailbox, cell.room_bytes)):
            return
        left, offsets = _room_bytes(cell, response), dict(cell.partial)
        for item in items:
            offset, early = min(offsets.get(item.name, 0), item.size), item.saved_bytes < item.size
            if item.name in cell.stored or (early and offset >= item.saved_bytes):
                continue
            if (left := left - _MAIL_HEADER_BYTES) <= 0:
                break
            with contextlib.suppress(StorageError):  # It was deleted a moment ago.
                data = self._mailboxes.read(item, offset, left)
                response.mail.append(Mail(item.name, item.size, offset, data, early))
                left -= len(data)


def _room_bytes(cell: ClientCell, response: ProviderCell) -> int:
    return cell.cell_bytes - len(pack(response)) - _SLACK_BYTES


def _cut(text: str) -> str:
    """A far end words its refusals, and must not be able to make a cell stand out by them."""
    return text.encode()[:_REASON_BYTES].decode(errors="ignore")
