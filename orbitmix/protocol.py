"""Every control method, and the messages it takes and gives. docs/protocol.md tells the story."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from orbitmix.transport import Method

ID_BYTES = 16
MAILBOX_BYTES = 20
TOKEN_BYTES = 32
MAX_CELL_BYTES = 1 << 20

Id = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]
Mailbox = Annotated[bytes, Meta(min_length=MAILBOX_BYTES, max_length=MAILBOX_BYTES)]
Token = Annotated[bytes, Meta(min_length=TOKEN_BYTES, max_length=TOKEN_BYTES)]
Node = Annotated[int, Meta(ge=0, lt=1 << 16)]
Count = Annotated[int, Meta(ge=0, lt=1 << 62)]
Seconds = Annotated[float, Meta(ge=0, le=1e11)]


class Message(Struct, array_like=True):
    """Encoded as an array. Fields may be added at the end, with a default."""


class Nothing(Message):
    pass


# Any daemon, for the operator.

DROPPED = "dropped_"


class Status(Message):
    pid: int
    problems: list[str]
    """Why it is not ready; empty if it is."""
    alarms: list[str]
    counters: dict[str, int]
    gauges: dict[str, float]
    pools: dict[int, int]

    @property
    def drops(self) -> dict[str, int]:
        """The counters of dropped datagrams, by reason."""
        counters = self.counters.items()
        return {name.removeprefix(DROPPED): n for name, n in counters if name.startswith(DROPPED)}


class Sighting(Message):
    """A packet at a node, recorded only under `testbed.trace`."""

    time_s: float
    node: int
    packet: bytes
    became: bytes = b""
    """At a mix, what the packet looks like when it leaves."""
    chunk: tuple[bytes, int, int] | None = None
    """At either end, the message, stripe and chunk inside."""


class Sightings(Message):
    next: int
    sightings: list[Sighting]


STATUS = Method(1, Nothing, Status)
TRACE = Method(2, int, Sightings)


# The emulator.


class Step(Message):
    """The links that are up for one step of time, as packed little-endian arrays."""

    number: Count
    pairs: bytes
    delay_s: bytes
    lat_deg: bytes


class ScheduleRequest(Message):
    edition: bytes
    next_step: Count


class Schedule(Message):
    edition: bytes
    """Changes when steps that were already sent no longer hold."""
    steps: list[Step]
    more: bool
    loss: float
    droppers: dict[int, float]
    """Mixes told to misbehave, and the share of packets that each drops."""


class Fault(Struct, omit_defaults=True, forbid_unknown_fields=True):
    link: tuple[Node, Node] | None = None
    satellite: Node | None = None
    region: tuple[float, float, float] | None = None
    """Latitude, longitude and radius in km."""
    drop: Annotated[float, Meta(gt=0, le=1)] | None = None
    """With `satellite`: it stays up, and drops this share of what it should mix."""
    hidden: bool = False
    """The directory is never told."""


class FaultChange(Message):
    action: Literal["cut", "restore"]
    fault: Fault | None
    """None restores everything."""
    in_s: Seconds = 0.0
    for_s: Seconds | None = None


class FaultOrder(Message):
    id: Id
    changes: list[FaultChange]


class Outage(Struct):
    fault: Fault
    from_s: float
    until_s: float | None


class Sky(Message):
    """For the live page. Times are emulated, and arrays are packed and little-endian."""

    now_s: float
    speed: float
    first_s: float
    last_s: float
    first_places: bytes
    """Each satellite's longitude and latitude at `first_s`: float32 degrees, NaN if it is lost."""
    last_places: bytes
    link_count: Count
    links: bytes
    """Pairs of uint16 nodes; a sample, if there are very many."""
    cut_links: bytes


SCHEDULE = Method(10, ScheduleRequest, Schedule, response_bytes=64 << 20)
FAULTS = Method(11, FaultOrder, list[Outage], request_bytes=1 << 20)
SKY = Method(12, Nothing, Sky, response_bytes=4 << 20)


# The directory.


class MixKeys(Message):
    key_epoch: Count
    digest: bytes
    keys: bytes
    """A key for each of the sender's nodes; empty unless the directory asked for them."""


class Offer(Message):
    serials: list[Count]
    documents: list[bytes]
    """The signed documents among them that the caller did not have."""


class RecordsRequest(Message):
    serial: Count
    records: list[Count]


class Query(Message):
    serial: Count
    key_id: bytes
    query: bytes


ANNOUNCE = Method(20, list[MixKeys], list[int], request_bytes=16 << 20)
DOCUMENTS = Method(21, list[Count], Offer, response_bytes=32 << 20)
RECORDS = Method(22, RecordsRequest, bytes, request_bytes=1 << 20, response_bytes=128 << 20)
PIR_KEYS = Method(23, bytes, bytes, request_bytes=8 << 20)
PIR_QUERY = Method(24, Query, bytes, request_bytes=2 << 20, response_bytes=8 << 20)


# A provider, for its users.


class Watch(Message):
    """A pseudonymous mailbox, and the token that collects from it."""

    mailbox: Mailbox
    token: Token


class Upload(Message):
    id: Id
    provider: Node
    mailbox: Mailbox
    size: Count
    deadline_in_s: Seconds
    watch: Watch | None
    offset: Count
    data: bytes


class Mail(Message):
    id: Id
    size: Count
    offset: Count
    data: bytes


class Outcome(Message):
    id: Id
    state: Literal["queued", "delivered", "failed"]
    reason: str = ""
    progress: float = 0.0


class ClientCell(Message):
    cell_bytes: Annotated[int, Meta(ge=0, le=MAX_CELL_BYTES)]
    """The most that the response may hold."""
    steady: bool
    """Pad the response to that size, and send it at a time that says nothing."""
    room_bytes: Count
    """The largest message that the client would take now."""
    stored: list[Id]
    settled: list[Id]
    """Messages whose outcome the client has recorded."""
    partial: list[tuple[Id, Count]]
    packets: list[bytes]
    uploads: list[Upload]


class ProviderCell(Message):
    owner: Count
    """Names the client in its reply blocks."""
    trouble: str
    uploaded: list[tuple[Id, Count]]
    outcomes: list[Outcome]
    replies: list[tuple[bytes, bytes]]
    mail: list[Mail]
    packet_rate: Annotated[float, Meta(ge=0.001)] | None = None
    """With client routing: this client's share of the provider's stream, in packets a second."""


REGISTER = Method(30, Nothing, Nothing)
EXCHANGE = Method(31, ClientCell, ProviderCell, MAX_CELL_BYTES, MAX_CELL_BYTES)
