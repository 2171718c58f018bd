"""How a sender learns routes: signed epoch documents, and PIR lookups checked against them.

`finder` is a module of its own, so that a mix, which needs no PIR, does not load SEAL.
"""

from ._document import KEY_BYTES, Document, hash_block, shard_shape, verify_document
from ._epochs import Epoch, Epochs
