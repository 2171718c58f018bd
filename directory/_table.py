"""Builds an epoch's route table and the document that commits to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from orbitmix.discovery import Document, hash_block, shard_shape
from orbitmix.links import Links
from orbitmix.mixing import key_epoch_at
from orbitmix.pir import Layout
from orbitmix.routes import pack_tree, plan_epoch
from orbitmix.settings import Config


@dataclass(frozen=True)
class SignedTable:
    document: Document
    signed: bytes
    records: list[bytes]


def build_table(
    config: Config,
    serial: int,
    starts_s: float,
    steps: Sequence[Links],
    keys: Mapping[int, bytes],
) -> SignedTable:
    """The table for the nodes that have `keys`, over the links that are up in all of `steps`."""
    settings, roster = config.settings, config.roster
    key_epoch = key_epoch_at(settings, starts_s)
    # The same satellites mix for a whole key epoch, which gives loops time to expose a bad one.
    willing = sorted(keys, key=partial(config.secrets.lot, key_epoch))
    plan = plan_epoch(settings, steps, willing)
    nodes = [node for node in roster.provider_nodes if node in keys] + list(plan.mean_delay_s)
    records = [pack_tree(tree) for tree in plan.trees(nodes)]
    shards = len(roster.having("directory"))
    layout = Layout(*shard_shape(len(nodes), shards, plan.satellites))
    ends_s = starts_s + settings.routing.epoch_s
    document = Document(
        version=1,
        serial=serial,
        starts_s=starts_s,
        ends_s=ends_s,
        expires_s=ends_s + settings.route_life_s,
        key_epoch=key_epoch,
        nodes=nodes,
        keys=[keys[node] for node in nodes],
        mean_delay_s=[plan.mean_delay_s.get(node, 0.0) for node in nodes],
        commitment=[_hash_blocks(layout, records[shard::shards]) for shard in range(shards)],
    )
    return SignedTable(document, document.sign(config.secrets.signing), records)


def shard_data(layout: Layout, records: bytes) -> bytes:
    return records.ljust(layout.records * layout.record_bytes, b"\0")


def _hash_blocks(layout: Layout, records: list[bytes]) -> list[bytes]:
    step = layout.records_per_block
    blocks = (b"".join(records[first : first + step]) for first in range(0, layout.records, step))
    return [hash_block(block.ljust(layout.block_bytes, b"\0")) for block in blocks]
