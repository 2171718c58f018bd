"""What an epoch's routes cost one sender and its directory, by PIR and by download.

A sender's real finder talks to the directory's real servers, with real PIR, through the control
protocol on a virtual clock. It first sends its keys, and for one epoch only polls for documents.
Then the next epoch's document is offered for one epoch, as in a running network. Bytes are whole
datagrams both ways. CPU time leaves out the sockets, and planning, which is the same in both modes.
"""

import dataclasses
import os
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

from msgspec.structs import replace

from benchmarks.live import new_testbed, oneweb
from orbitmix.deploy.testbed import Testbed
from orbitmix.directory._downloads import Downloads
from orbitmix.directory._lookups import Lookups
from orbitmix.directory._table import RouteTable, build_table, layout_of
from orbitmix.discovery import epoch_start_s, serials_of, sign_digest
from orbitmix.discovery.finder import RouteFinder
from orbitmix.mixing import key_epoch_at, sign_key
from orbitmix.packet import new_secret, public_key
from orbitmix.pir import Client, Server
from orbitmix.protocol import DOCUMENTS, Offer
from orbitmix.settings import Config, load_configs
from orbitmix.settings.constellation import topology_of
from orbitmix.transport import Endpoint, Scheduler, anyone

TARGETS: dict[str, tuple[str, float]] = {}
PROVIDERS = {"oneweb": (50, 1000), "starlink": (10, 50, 1000)}
EPOCH = 30_000_000
KEYS_WITHIN_S = 2.0


def starlink() -> str:
    """5,730 real satellites if their elements are at hand, and else a shell of 5,688."""
    path = Path(os.environ.get("ORBITMIX_DATA", ""), "starlink.tle")
    return str(path) if path.exists() else "walker:53:5688/72/1@550"


def run() -> dict[str, float]:
    figures: dict[str, float] = {}
    Client()  # So that neither side is charged for loading SEAL.
    for name, source in ("oneweb", oneweb()), ("starlink", starlink()):
        gaps = {}
        for providers in PROVIDERS[name]:
            found = compare(source, providers)
            figures |= {f"{name}_{providers}_{key}": value for key, value in found.items()}
            gaps[providers] = found["pir_epoch_bytes"] - found["download_epoch_bytes"]
        for (few, below), (many, above) in pairwise(gaps.items()):
            if below < 0 <= above:
                figures[f"{name}_crossing_providers"] = few + (many - few) * below / (below - above)
    return figures


def compare(source: str, providers: int, *assignments: str) -> dict[str, float]:
    with new_testbed(source, assignments, providers) as testbed:
        configs = {
            role: load_configs([d.config for d in testbed.daemons if d.role == role], role)
            for role in ("directory", "mixnode", "provider")
        }
        directory, sender = configs["directory"][0], configs["provider"][0]
        table = _table(testbed, directory, configs["mixnode"] + configs["provider"])
    figures: dict[str, float] = {"table_bytes": sum(map(len, table.records))}
    for mode in "pir", "download":
        found = _epoch(_in_mode(directory, mode), _in_mode(sender, mode), table)
        figures |= {f"{mode}_{key}": value for key, value in found.items()}
    return figures


def _in_mode(config: Config, mode: str) -> Config:
    settings = replace(config.settings, pir=replace(config.settings.pir, mode=mode))
    return dataclasses.replace(config, settings=settings)


def _table(testbed: Testbed, directory: Config, hosts: list[Config]) -> RouteTable:
    """Over the links of one instant: a tree's size does not depend on which they are."""
    settings, roster = directory.settings, directory.roster
    topology = topology_of(roster, settings, testbed.folder)
    key_epoch = key_epoch_at(settings, epoch_start_s(settings, EPOCH))
    keys = {
        node: sign_key(host.secrets.signing, roster, node, key_epoch, public_key(new_secret()), 0)
        for host in hosts
        for node in host.member.nodes
    }
    return build_table(directory, EPOCH, [topology.at(topology.constellation.start_s)], keys)


def _epoch(directory: Config, sender: Config, table: RouteTable) -> dict[str, float]:
    settings, epoch_s = directory.settings, directory.settings.routing.epoch_s
    document = replace(table.draft, serial=serials_of(table.draft.starts_s).start)
    signature = sign_digest(directory.secrets.signing, directory.roster, document.digest())
    signed = document.with_signatures({0: signature})
    wire = _Wire(
        document.starts_s - 2 * epoch_s - KEYS_WITHIN_S, directory=directory, sender=sender
    )
    serving, offered = wire.endpoints["directory"], []

    def offer(asked: Any) -> None:
        asked.answer(Offer(offered, [signed for serial in offered if serial not in asked.request]))

    serving.serve(DOCUMENTS, offer, anyone)
    if by_pir := settings.pir.mode == "pir":
        Lookups(serving, tables := Server(workers=1), 1)
    else:
        tables = Downloads(serving)
    finder = RouteFinder(
        sender, wire.endpoints["sender"], Random(0), sender.member.first_node, list
    )
    keys, polling = wire.run(KEYS_WITHIN_S), wire.run(epoch_s)
    layout, began_s = layout_of(directory, len(table.records)), time.process_time()
    tables.load(document.serial, layout, b"".join(table.records))
    figures = {"load_ms": 1000 * (time.process_time() - began_s)}
    offered.append(document.serial)
    costs = wire.run(epoch_s)
    (epoch,) = finder.epochs.offered
    if not epoch.routes.trees.keys() >= set(directory.roster.provider_nodes):
        raise RuntimeError(f"an epoch was too short to fetch the routes: {finder.problems()}")
    share = epoch_s / settings.pir.key_life_s if by_pir else 0
    figures["requests"] = serving.scheduler.counters["pir_queries" if by_pir else "table_parts"]
    figures["longest_step_ms"] = wire.longest_step_ms
    if by_pir:
        figures["lookup_bytes"] = layout.query_bytes + layout.reply_bytes
        figures |= {f"keys_{name}": cost for name, cost in keys.items()}
    else:
        figures |= {f"polling_{name}": cost for name, cost in polling.items()}
    return figures | {f"epoch_{name}": cost + share * keys[name] for name, cost in costs.items()}


class _Wire:
    """Two endpoints, between which datagrams take no time."""

    def __init__(self, now_s: float, **configs: Config) -> None:
        self._now_s = now_s
        self._costs: Counter[str] = Counter()
        self.longest_step_ms = 0.0
        """On the sender's event loop."""
        self.endpoints = {
            side: Endpoint(
                Scheduler(now_s),
                config.port,
                config.secrets.control,
                config.settings.limits.requests_per_s,
                config.settings.mix.key_epoch_s,
            )
            for side, config in configs.items()
        }

    def run(self, seconds: float) -> Counter[str]:
        """The bytes, and each side's CPU time."""
        self._costs, end_s = Counter(), self._now_s + seconds
        sides = {side: endpoint.scheduler for side, endpoint in self.endpoints.items()}
        while (now_s := min(scheduler.next_s for scheduler in sides.values())) < end_s:
            for side, scheduler in sides.items():
                self._step(side, partial(scheduler.advance, now_s))
            while any(scheduler.outgoing or scheduler.jobs for scheduler in sides.values()):
                for side, other in zip(sides, reversed(sides), strict=True):
                    self._settle(side, other)
        self._now_s = end_s
        return self._costs

    def _settle(self, side: str, other: str) -> None:
        ours, theirs = self.endpoints[side].scheduler, self.endpoints[other].scheduler
        while ours.jobs:
            job = ours.jobs.pop(0)
            self._step(side, partial(job.done, self._step(side, job.work, on_loop=False)))
        outgoing, ours.outgoing = ours.outgoing, []
        for port, data, (host, to_port) in outgoing:
            self._costs["bytes"] += len(data)
            self._step(other, partial(theirs.receive, to_port, data, (host, port), ours.now_s))

    def _step(self, side: str, action: Callable[[], Any], *, on_loop: bool = True) -> Any:
        began_s = time.thread_time()
        result = action()
        took_ms = 1000 * (time.thread_time() - began_s)
        self._costs[f"{side}_ms"] += took_ms
        if on_loop and side == "sender":
            self.longest_step_ms = max(self.longest_step_ms, took_ms)
        return result
