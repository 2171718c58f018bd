"""What satellite links carry: Sphinx packets under a label stack.

Nothing here does I/O. Bytes from the network that are wrong in any way raise `PeerError`; a
caller's own mistake raises `ValueError`. docs/packets.md gives the format.
"""

from ._curve import SECRET_BYTES, MixKey, new_secret, public_key
from ._geometry import (
    MAX_DATAGRAM_BYTES,
    MAX_SEGMENT_HOPS,
    TAG_BYTES,
    Geometry,
)
from ._labels import next_node, read_stack, restack, switch
from ._reply import ReplyKeys, make_reply_block, open_reply, use_reply_block
from ._route import MAX_DELAY_S, Hop
from ._sphinx import (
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
