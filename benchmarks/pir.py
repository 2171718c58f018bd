"""PIR on the paper's table, against SEAL and the paper's best method, and on other tables."""

import os
import random
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from tenseal import sealapi

from orbitmix.lab.pir._measure import Cost, fetch
from orbitmix.lab.pir._routes import ROUTE_BYTES, Routes, make_routes, to_records
from orbitmix.lab.pir._scenarios import PRIMES, SCENARIOS
from orbitmix.lab.pir._schemes import OURS, OURS_BATCHED, SCHEMES, Scheme, serving
from orbitmix.pir import DEGREE, KEY_BYTES, BatchLayout, Bfv, Client, Layout, Server

TARGETS = {
    "pir_time_ratio": ("<=", 2.0),
    "pir_one_core_ratio": ("<=", 0.3),
    "pir_bytes": ("<=", 45_000),
    "pir_batch_ratio": ("<=", 0.4),
    "pir_wrong": ("<=", 0),
}

CORES = 2
ROUNDS = 21
SLOW_ROUNDS = 7
PAPERS_BEST = "3"
YARDSTICK_PRODUCTS = 657
CHECKED_LOOKUPS = 2000
LOOKUPS_PER_CLIENT = 100
ONEWEB = Layout(631, 789)
STARLINK = Layout(5730, 9300)


def elapsed_ms(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start_s = clock()
    work()
    return 1000 * (clock() - start_s)


def yardstick() -> Callable[[], None]:
    """SEAL, at its default parameters, multiplying and adding in NTT form on one core."""
    scenario = SCENARIOS["2b"]
    context = Bfv(PRIMES, scenario.plain_modulus).context
    evaluator, encoder = sealapi.Evaluator(context), sealapi.BatchEncoder(context)
    encryptor = sealapi.Encryptor(context, sealapi.KeyGenerator(context).secret_key())
    plaintexts = [sealapi.Plaintext() for _ in range(YARDSTICK_PRODUCTS)]
    for plaintext in plaintexts:
        slots = np.random.default_rng().integers(scenario.plain_modulus, size=DEGREE)
        encoder.encode(slots.tolist(), plaintext)
        evaluator.transform_to_ntt_inplace(plaintext, context.first_parms_id())
    query, product, total = (sealapi.Ciphertext() for _ in range(3))
    for ciphertext in query, total:
        encryptor.encrypt_zero_symmetric(ciphertext)
        evaluator.transform_to_ntt_inplace(ciphertext)

    def multiply_and_add() -> None:
        for plaintext in plaintexts:
            evaluator.multiply_plain(query, plaintext, product)
            evaluator.add_inplace(total, product)

    return multiply_and_add


def checked_cost(scheme: Scheme, routes: Routes) -> Cost:
    wanted = random.sample(range(len(routes)), scheme.routes_per_query)
    found, cost = fetch(scheme, wanted)
    np.testing.assert_array_equal(found, routes[wanted])
    return cost


def paper_table() -> dict[str, float]:
    """The timings take turns, so that a busy moment weighs on them alike."""
    routes, seal = make_routes(), yardstick()
    with (
        SCHEMES[OURS](routes, CORES) as single,
        SCHEMES[OURS](routes, 1) as alone,  # With one worker, all happens in this thread.
        SCHEMES[OURS_BATCHED](routes, CORES) as batch,
    ):
        rounds = [
            (elapsed_ms(seal), *(checked_cost(each, routes) for each in (single, alone, batch)))
            for _ in range(ROUNDS)
        ]
    seal_times_ms, singles, alones, batches = zip(*rounds, strict=True)
    alone_ms = statistics.median(cost.total_ms for cost in alones)
    seal_ms = statistics.median(seal_times_ms)
    single_ms = statistics.median(cost.total_ms for cost in singles)
    batch_ms = statistics.median(cost.total_ms for cost in batches)
    return {
        "pir_time_ratio": single_ms / seal_ms,
        "pir_one_core_ratio": alone_ms / seal_ms,
        "pir_bytes": singles[0].query_bytes + singles[0].reply_bytes,
        "pir_key_bytes": KEY_BYTES,
        "pir_batch_ratio": batch_ms / BatchLayout.MAX_BLOCKS / single_ms,
        "pir_lookup_ms": single_ms,
        "pir_one_core_ms": alone_ms,
        "pir_yardstick_ms": seal_ms,
        "pir_batch_ms": batch_ms,
        "pir_batch_bytes": batches[0].query_bytes + batches[0].reply_bytes,
    }


def against_the_paper() -> dict[str, float]:
    """The same table and cores. The paper's method sends no keys, so a first lookup counts ours."""
    routes = make_routes()
    with (
        SCHEMES[PAPERS_BEST](routes, CORES) as paper,
        SCHEMES[OURS](routes, CORES) as single,
        Server(CORES) as server,
    ):
        rounds = [
            (
                checked_cost(paper, routes),
                checked_cost(single, routes),
                elapsed_ms(lambda: server.add_keys(b"", Client().public_keys)),
            )
            for _ in range(SLOW_ROUNDS)
        ]
    theirs, ours, keys_times_ms = zip(*rounds, strict=True)
    their_ms, our_ms = (statistics.median(c.total_ms for c in costs) for costs in (theirs, ours))
    first_ms = our_ms + statistics.median(keys_times_ms)
    query_bytes, reply_bytes = theirs[0].query_bytes, theirs[0].reply_bytes
    return {
        "pir_paper_ms": their_ms,
        "pir_paper_bytes": query_bytes + reply_bytes,
        "pir_paper_bytes_with_one_query": query_bytes // paper.servers + reply_bytes,
        "pir_first_lookup_ms": first_ms,
        "pir_first_lookup_bytes": KEY_BYTES + ours[0].query_bytes + ours[0].reply_bytes,
        "pir_paper_ratio": their_ms / our_ms,
        "pir_paper_ratio_with_keys": their_ms / first_ms,
    }


def wrong_answers() -> dict[str, float]:
    """Checks whole blocks, under many keys, in a table that also has a block of nothing but 0."""
    routes = make_routes()
    layout = Layout(len(routes), ROUTE_BYTES)
    routes[layout.records_per_block : 2 * layout.records_per_block] = 0
    data = to_records(routes)
    edges = [0, len(routes) - 1, len(routes) // 2, layout.records_per_block]
    wrong, budgets_bits = 0, []
    with Server(CORES, max_keys=1) as server:
        server.load(0, layout, data)
        for _ in range(CHECKED_LOOKUPS // LOOKUPS_PER_CLIENT):
            client = Client()
            server.add_keys(b"", client.public_keys)
            others = random.sample(range(len(routes)), LOOKUPS_PER_CLIENT - len(edges))
            for block in map(layout.block_of, edges + others):
                reply = server.answer(0, b"", client.query(layout, block))
                wrong += client.decode(layout, block, reply) != block_in(layout, data, block)
                budgets_bits.append(client.noise_budget_bits(layout, reply))
    return {"pir_wrong": wrong, "pir_least_noise_budget_bits": min(budgets_bits)}


def block_in(layout: Layout, data: bytes, block: int) -> bytes:
    start = block * layout.block_bytes
    return data[start : start + layout.block_bytes].ljust(layout.block_bytes, b"\0")


def directory_table(name: str, layout: Layout) -> dict[str, float]:
    data = os.urandom(layout.records * layout.record_bytes)
    with serving(layout, data, CORES) as (client, answer, memory_bytes), Server(CORES) as other:

        def lookup() -> None:
            block = random.randrange(layout.blocks)
            found = client.decode(layout, block, answer(client.query(layout, block)))
            np.testing.assert_equal(found, block_in(layout, data, block))

        query = client.query(layout, 0)
        cpu_ms = [elapsed_ms(lambda: answer(query), time.process_time) for _ in range(ROUNDS)]
        figures = {
            "lookup_ms": statistics.median(elapsed_ms(lookup) for _ in range(ROUNDS)),
            "server_cpu_ms": statistics.median(cpu_ms),
            "memory_mb": memory_bytes / 1e6,
            "load_ms": elapsed_ms(lambda: other.load(0, layout, data)),
        }
        with ThreadPoolExecutor(1) as loader:
            loading = loader.submit(other.load, 0, layout, data)
            times_ms = [elapsed_ms(lookup)]
            while not loading.done():
                times_ms.append(elapsed_ms(lookup))
        figures["slowest_lookup_while_loading_ms"] = max(times_ms)
    return {f"pir_{name}_{figure}": value for figure, value in figures.items()}


def run() -> dict[str, float]:
    return {
        **paper_table(),
        **against_the_paper(),
        **wrong_answers(),
        **directory_table("oneweb", ONEWEB),
        **directory_table("starlink", STARLINK),
    }
