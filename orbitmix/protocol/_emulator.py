"""The emulator's methods: the link schedule, faults, and the live page's sky."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from orbitmix.settings import LinkSettings
from orbitmix.transport import Method

from ._fields import (
    Count,
    Id,
    Node,
    Nothing,
    Seconds,
    Wire,
)


class Step(Wire):
    """The links that are up for one step of time, as packed little-endian arrays."""

    number: Count
    pairs: bytes
    delay_s: bytes
    lat_deg: bytes
    planned: bytes


class ScheduleRequest(Wire):
    edition: bytes
    next_step: Count


class Schedule(Wire):
    edition: bytes
    """Changes when steps that were already sent no longer hold."""
    steps: list[Step]
    more: bool
    links: LinkSettings
    droppers: dict[int, float]
    """Mixes told to misbehave, and the share of packets that each drops."""
    now_s: float | None = None
    """What the emulator's clock read."""


class Fault(Struct, omit_defaults=True, forbid_unknown_fields=True):
    link: tuple[Node, Node] | None = None
    satellite: Node | None = None
    region: tuple[float, float, float] | None = None
    """Latitude, longitude and radius in km."""
    drop: Annotated[float, Meta(gt=0, le=1)] | None = None
    """With `satellite`: it stays up, and drops this share of what it should mix."""
    hidden: bool = False
    """The directory is never told."""


class FaultChange(Wire):
    action: Literal["cut", "restore"]
    fault: Fault | None
    """None restores everything."""
    in_s: Seconds = 0.0
    for_s: Seconds | None = None


class FaultOrder(Wire):
    id: Id
    changes: list[FaultChange]


class Outage(Struct, omit_defaults=True):
    fault: Fault
    from_s: float
    until_s: float | None
    no_such_link: bool = False
    """In the emulator's answers: the link to be cut does not exist at the moment."""


class Sky(Wire):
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
    first_sites: bytes = b""
    """As `first_places`, for the providers: some may move."""
    last_sites: bytes = b""


SCHEDULE = Method(10, ScheduleRequest, Schedule, response_bytes=64 << 20)
FAULTS = Method(11, FaultOrder, list[Outage], request_bytes=1 << 20)
SKY = Method(12, Nothing, Sky, response_bytes=4 << 20)
