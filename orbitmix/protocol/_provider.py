"""A provider's methods, for its users."""

from typing import Annotated, Literal

from msgspec import Meta

from orbitmix.transport import Method

from ._fields import (
    ID_BYTES,
    MAILBOX_BYTES,
    Count,
    Id,
    Mailbox,
    Node,
    Nothing,
    Seconds,
    Token,
    Wire,
)
from ._segments import SegmentsDown, SegmentsUp

MAX_CELL_BYTES = 1 << 20
INVITATION_BYTES = 20

MailName = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES + MAILBOX_BYTES)]


class Watch(Wire):
    """A pseudonymous mailbox, and the token that collects from it."""

    mailbox: Mailbox
    token: Token


class Upload(Wire):
    id: Id
    provider: Node
    mailbox: Mailbox
    size: Count
    deadline_in_s: Seconds
    watch: Watch | None
    offset: Count
    data: bytes


class Mail(Wire):
    name: MailName
    size: Count
    offset: Count
    data: bytes
    early: bool = False
    """The provider does not have all of the message yet, and may never."""


class Outcome(Wire):
    id: Id
    state: Literal["queued", "delivered", "failed"]
    reason: str = ""
    progress: float = 0.0


class ClientCell(Wire):
    cell_bytes: Annotated[int, Meta(ge=0, le=MAX_CELL_BYTES)]
    """The most that the response may hold."""
    steady: bool
    """Pad the response to that size, and send it at a time that says nothing."""
    room_bytes: Count
    """The largest message that the client would take now."""
    stored: list[MailName]
    settled: list[Id]
    """Messages whose outcome the client has recorded."""
    partial: list[tuple[MailName, Count]]
    packets: list[bytes]
    uploads: list[Upload]
    answer_room_bytes: Count = 0
    """Like `room_bytes`, for answers to its pseudonyms."""
    streams: SegmentsUp | None = None


class ProviderCell(Wire):
    owner: Count
    """Names the client in its reply blocks."""
    trouble: str
    uploaded: list[tuple[Id, Count]]
    outcomes: list[Outcome]
    replies: list[tuple[bytes, bytes]]
    mail: list[Mail]
    packet_rate: Annotated[float, Meta(ge=0.001)] | None = None
    """With client routing: this client's share of the provider's stream, in packets a second."""
    expired: Count = 0
    """How many of its messages have ever been deleted because it did not come for them."""
    now_s: Seconds = 0.0
    """The network's time. A client deletes no key by its own clock alone."""
    streams: SegmentsDown | None = None

    @property
    def has_stored_mail(self) -> bool:
        """If not, the client has fetched all that its mailbox holds for it."""
        return not all(each.early for each in self.mail)


class Registration(Wire):
    invitation: Annotated[bytes, Meta(max_length=INVITATION_BYTES)] = b""


class Invitation(Wire):
    code: Annotated[bytes, Meta(min_length=INVITATION_BYTES, max_length=INVITATION_BYTES)]
    life_s: Seconds


REGISTER = Method(30, Registration, Nothing)
EXCHANGE = Method(31, ClientCell, ProviderCell, MAX_CELL_BYTES, MAX_CELL_BYTES)
INVITE = Method(32, Invitation, Nothing)
