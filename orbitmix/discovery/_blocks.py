"""How a shard's records fall into the blocks that a document commits to."""

from orbitmix.errors import PeerError
from orbitmix.pir import Layout

from ._document import hash_block, shard_shape
from ._epoch import Epoch


def layout_of(epoch: Epoch) -> Layout:
    """It is the same in every shard."""
    document = epoch.document
    shards = len(document.commitment)
    return Layout(*shard_shape(len(document.nodes), shards, epoch.routes.satellites))


def check_blocks(epoch: Epoch, shard: int, blocks: range, data: bytes | Exception) -> bytes:
    """Gives `data`, if it is these blocks one after another."""
    size = layout_of(epoch).block_bytes
    if isinstance(data, bytes) and len(data) == len(blocks) * size:
        hashes = [hash_block(data[at : at + size]) for at in range(0, len(data), size)]
        if hashes == epoch.document.commitment[shard][blocks.start : blocks.stop]:
            return data
    raise PeerError("pir_reply_not_as_committed")


def learn_blocks(epoch: Epoch, shard: int, blocks: range, checked: bytes) -> None:
    per_block = layout_of(epoch).records_per_block
    records = range(shard, len(epoch.document.nodes), len(epoch.document.commitment))
    epoch.learn(records[blocks.start * per_block : blocks.stop * per_block], checked)
