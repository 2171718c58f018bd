"""What satellite links carry: Sphinx packets under a label stack.

Nothing here does I/O. Bytes from the network that are wrong in any way raise `PeerError`; a
caller's own mistake raises `ValueError`. docs/specification/packets.md gives the format.
"""

from ._curve import SECRET_BYTES, MixKey, new_secret, public_key
from ._geometry import (
    DELAY_BYTES,
    EPOCH_BYTES,
    LABEL_BYTES,
    MAC_BYTES,
    MAX_DATAGRAM_BYTES,
    MAX_SEGMENT_HOPS,
    NODE_BYTES,
    NODE_LIMIT,
    POINT_BYTES,
    TAG_BYTES,
    Geometry,
)
from ._labels import CLASS_BITS, SERVICE_ENTRY, next_node, node_entry, read_stack, restack, switch
from ._layers import Layers
from ._reply import ReplyKeys, make_reply_block, open_reply, use_reply_block
from ._retrace import WayBack, open_answer, packet_id, read_answer
from ._route import MAX_DELAY_S, TICKS_PER_S, Hop
from ._sphinx import (
    FINGERPRINT_BYTES,
    Arrival,
    Blank,
    Onward,
    fill_blank,
    fingerprint,
    key_epoch_of,
    make_blank,
    open_payload,
    unwrap,
    wrap,
)
