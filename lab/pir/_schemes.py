"""Every way to fetch routes, behind one interface that can be timed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import psutil

from orbitmix.pir import BatchLayout, Client, Layout, Server

from ._paper import PaperClient, PaperServer
from ._routes import Routes, from_records, record_bytes, to_records
from ._scenarios import SCENARIOS, Scenario

OURS = "orbitmix"
OURS_BATCHED = "orbitmix batch"
DOWNLOAD = "download"

Message = list[bytes]


@dataclass(frozen=True)
class Scheme:
    """A client and its loaded servers. One exchange fetches up to `routes_per_query` routes."""

    build: Callable[[Sequence[int]], Message]
    reply: Callable[[Message], Message]
    decrypt: Callable[[Sequence[int], Message], Routes]
    memory_bytes: int
    routes_per_query: int = 1
    servers: int = 1


@contextmanager
def _paper(scenario: Scenario, routes: Routes, cores: int) -> Iterator[Scheme]:
    scenario = replace(scenario, ids=routes.shape[1])
    client = PaperClient(scenario, len(routes))
    with PaperServer(scenario, routes, cores) as server:
        yield Scheme(
            build=lambda wanted: client.query(wanted[0]),
            reply=server.answer,
            decrypt=lambda wanted, reply: client.decode(wanted[0], reply)[None],
            memory_bytes=server.memory_bytes,
            servers=scenario.servers,
        )


@contextmanager
def serving(
    layout: Layout | BatchLayout, data: bytes, cores: int
) -> Iterator[tuple[Client, Callable[[bytes], bytes], int]]:
    """A client of our scheme, its server's answer function, and the memory the table added."""
    client = Client()
    with Server(cores) as server:
        server.add_keys(b"lab", client.public_keys)
        before_bytes = psutil.Process().memory_info().rss
        server.load(0, layout, data)
        added_bytes = max(0, psutil.Process().memory_info().rss - before_bytes)
        yield client, partial(server.answer, 0, b"lab"), added_bytes


@contextmanager
def _ours(routes: Routes, cores: int) -> Iterator[Scheme]:
    layout = Layout(len(routes), record_bytes(routes.shape[1]))
    with serving(layout, to_records(routes), cores) as (client, answer, memory_bytes):

        def decrypt(wanted: Sequence[int], reply: Message) -> Routes:
            block = client.decode(layout, layout.block_of(wanted[0]), reply[0])
            return from_records(layout.record_in(block, wanted[0]), routes.shape[1])

        yield Scheme(
            build=lambda wanted: [client.query(layout, layout.block_of(wanted[0]))],
            reply=lambda query: [answer(query[0])],
            decrypt=decrypt,
            memory_bytes=memory_bytes,
        )


@contextmanager
def _ours_batched(routes: Routes, cores: int) -> Iterator[Scheme]:
    layout = BatchLayout(len(routes), record_bytes(routes.shape[1]))
    with serving(layout, to_records(routes), cores) as (client, answer, memory_bytes):

        def decrypt(wanted: Sequence[int], reply: Message) -> Routes:
            blocks = client.decode_batch(layout, list(map(layout.block_of, wanted)), reply[0])
            return from_records(b"".join(map(layout.record_in, blocks, wanted)), routes.shape[1])

        yield Scheme(
            build=lambda wanted: [client.query_batch(layout, list(map(layout.block_of, wanted)))],
            reply=lambda query: [answer(query[0])],
            decrypt=decrypt,
            memory_bytes=memory_bytes,
            routes_per_query=layout.MAX_BLOCKS,
        )


@contextmanager
def _download(routes: Routes, _cores: int) -> Iterator[Scheme]:
    records = to_records(routes)

    def pick(wanted: Sequence[int], reply: Message) -> Routes:
        rows = np.frombuffer(reply[0], np.uint8).reshape(-1, record_bytes(routes.shape[1]))
        return from_records(rows[list(wanted)].tobytes(), routes.shape[1])

    yield Scheme(
        build=lambda _: [],
        reply=lambda _: [records],
        decrypt=pick,
        memory_bytes=len(records),
        routes_per_query=len(routes),
    )


SCHEMES: dict[str, Callable[[Routes, int], AbstractContextManager[Scheme]]] = {
    **{name: partial(_paper, scenario) for name, scenario in SCENARIOS.items()},
    OURS: _ours,
    OURS_BATCHED: _ours_batched,
    DOWNLOAD: _download,
}
