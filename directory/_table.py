"""Builds an epoch's route table and the document that commits to it.

The same links and keys give the same bytes, at every authority.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from orbitmix.discovery import Document, cast_lot, epoch_start_s, hash_block, ranking, shard_shape
from orbitmix.links import Links
from orbitmix.mixing import is_own_key, key_epoch_at
from orbitmix.pir import Layout
from orbitmix.protocol import SignedKey
from orbitmix.routes import allowed_delays, pack_links, pack_tree, plan_epoch
from orbitmix.settings import Config


class RouteTable(NamedTuple):
    draft: Document
    """Its serial is 0 until the authorities have agreed on one."""
    records: list[bytes]


class Tables(Protocol):
    """What serves a shard's tables to senders, each under its document's serial."""

    def load(self, table: int, layout: Layout, data: bytes) -> None: ...
    def unload(self, table: int) -> None: ...


def build_table(
    config: Config, number: int, steps: Sequence[Links], keys: Mapping[int, SignedKey]
) -> RouteTable:
    """The table for the nodes that have `keys`, over the links that are up in all of `steps`."""
    settings, roster = config.settings, config.roster
    starts_s, ends_s = epoch_start_s(settings, number), epoch_start_s(settings, number + 1)
    key_epoch = key_epoch_at(settings, starts_s)

    def has_key(node: int) -> bool:
        return node in keys and is_own_key(roster, node, key_epoch, keys[node])

    # The same satellites mix for a whole key epoch, which gives loops time to expose a bad one.
    lot = cast_lot(config.secrets.draw, roster, key_epoch)
    plan = plan_epoch(settings, steps, filter(has_key, ranking(lot, len(roster.satellites))))
    providers = list(filter(has_key, roster.provider_nodes))
    nodes = providers + list(plan.mean_delay_s)
    means_s = allowed_delays(settings.mix).hold(list(plan.mean_delay_s.values()))
    records = [pack_tree(tree) for tree in plan.trees(nodes)]
    draft = Document(
        version=2,
        serial=0,
        starts_s=starts_s,
        ends_s=ends_s,
        expires_s=ends_s + settings.route_life_s,
        key_epoch=key_epoch,
        lot=lot,
        nodes=nodes,
        keys=[keys[node] for node in nodes],
        mean_delay_s=[0.0] * len(providers) + means_s,
        commitment=commit_to(config, records),
        links=pack_links(plan.links_in_orbit) if settings.paths.needs_links else b"",
    )
    return RouteTable(draft, records)


def layout_of(config: Config, records: int) -> Layout:
    roster = config.roster
    return Layout(*shard_shape(records, len(roster.authorities[0]), len(roster.satellites)))


def commit_to(config: Config, records: list[bytes]) -> list[list[bytes]]:
    shards, layout = len(config.roster.authorities[0]), layout_of(config, len(records))
    return [_hash_blocks(layout, records[shard::shards]) for shard in range(shards)]


def shard_data(layout: Layout, records: bytes) -> bytes:
    return records.ljust(layout.records * layout.record_bytes, b"\0")


def _hash_blocks(layout: Layout, records: list[bytes]) -> list[bytes]:
    step = layout.records_per_block
    blocks = (b"".join(records[first : first + step]) for first in range(0, layout.records, step))
    return [hash_block(block.ljust(layout.block_bytes, b"\0")) for block in blocks]
