"""Ordered, flow-controlled byte streams between two client daemons, encrypted end to end.

Nothing here does I/O or sets a timer. At each cell the daemon asks the `Switchboard` what it has to
send, and hands it what has come. docs/specification/streams.md has the protocol.
"""

from ._connection import Connection, Fault
from ._handshake import SERVICE_BYTES
from ._switchboard import MAX_STREAMS, Switchboard
