"""How a sender learns routes: signed epoch documents, and trees that are checked against them.

`finder` is a module of its own, so that a mix does not load the PIR package.
"""

from ._audit import REFUSALS, audit
from ._chains import Chain, chain_count, chains_of
from ._document import (
    Certified,
    Document,
    epoch_start_s,
    has_signed,
    hash_block,
    serials_of,
    shard_shape,
    sign_digest,
    table_parts,
    verify_document,
)
from ._draw import cast_lot, draw_key_of, new_draw_secret, ranking
from ._epoch import Epoch
from ._epochs import Epochs
from ._gossip import Gossip, stamp
