"""The handshake and the sessions that encrypt both satellite links and control traffic.

Nothing here does I/O, or draws from any generator but the system's.
docs/specification/links.md has the format.
"""

from ._handshake import HELLO_BYTES, WELCOME_BYTES, Greeted, Greeting, StaticKey
from ._parts import Assembler, Part, new_handshake_id, split
from ._session import (
    HIGHEST_IN,
    KEY_BYTES,
    NEXT_OUT,
    NONCE_BYTES,
    SEALING_BYTES,
    TAG_BYTES,
    Direction,
    Listener,
    Session,
    Sessions,
)
