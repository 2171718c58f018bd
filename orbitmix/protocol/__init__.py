"""Every control method, with its request and response. docs/protocol.md describes them."""

from ._directory import (
    ANNOUNCE,
    DOCUMENTS,
    PIR_KEYS,
    PIR_QUERY,
    RECORDS,
    MixKeys,
    Offer,
    Query,
    RecordsRequest,
)
from ._emulator import (
    FAULTS,
    SCHEDULE,
    SKY,
    Fault,
    FaultChange,
    FaultOrder,
    Outage,
    Schedule,
    ScheduleRequest,
    Sky,
    Step,
)
from ._fields import (
    ID_BYTES,
    MAILBOX_BYTES,
    TOKEN_BYTES,
    Count,
    Id,
    Mailbox,
    Node,
    Nothing,
    Seconds,
    Token,
    Wire,
)
from ._operator import DROPPED, STATUS, TRACE, Sighting, Sightings, Status
from ._provider import (
    EXCHANGE,
    MAX_CELL_BYTES,
    MAX_PARKING_KEYS,
    PARKING_KEY_BYTES,
    REGISTER,
    STREAMS_SHARE,
    ClientCell,
    Dispatch,
    Mail,
    Outcome,
    ProviderCell,
    SegmentsDown,
    SegmentsUp,
    Upload,
    Watch,
)
