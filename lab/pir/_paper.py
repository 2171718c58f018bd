"""The client and the servers of the paper's scenarios, on SEAL alone as in the paper."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import IO, Any, Self, cast

import numpy as np
from tenseal import sealapi

from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.pir import DEGREE, Bfv

from . import _worker as worker
from ._routes import Routes
from ._scenarios import PRIMES, RESIDUES, Scenario
from ._worker import read_ciphertext, write_ciphertext

Ciphertexts = list[bytes]


class PaperClient:
    def __init__(self, scenario: Scenario, routes: int) -> None:
        self._scenario = scenario
        self._selectors = scenario.selectors(routes)
        self._bfv = Bfv(PRIMES, scenario.plain_modulus)
        context = self._bfv.context
        secret = sealapi.KeyGenerator(context).secret_key()
        self._encoder = sealapi.BatchEncoder(context)
        self._encryptor = sealapi.Encryptor(context, secret)
        self._decryptor = sealapi.Decryptor(context, secret)

    def query(self, route: int) -> Ciphertexts:
        place = self._scenario.place(route)
        mask = np.zeros(DEGREE, int)
        mask[place.slots] = 1
        one_hot, zero = sealapi.Plaintext(), sealapi.Plaintext()
        self._encoder.encode(mask.tolist(), one_hot)
        query = []
        for selector in range(self._selectors):
            plaintext = one_hot if selector == place.selector else zero
            first, seed = self._bfv.seeded(self._encryptor.encrypt_symmetric(plaintext))
            query.append(self._bfv.to_wire(first) + seed)
        return query

    def decode(self, route: int, reply: Ciphertexts) -> Routes:
        place = self._scenario.place(route)
        values = []
        for output in place.outputs:
            polynomials = read_ciphertext(self._bfv, reply[output], "bad_reply")
            plaintext = sealapi.Plaintext()
            self._decryptor.decrypt(self._bfv.ciphertext(polynomials), plaintext)
            values += self._encoder.decode_uint64(plaintext)[place.slots]
        return self._scenario.route(np.array(values, np.uint32))


class PaperServer:
    """All of a scenario's servers, spread over one worker process a core."""

    def __init__(self, scenario: Scenario, routes: Routes, cores: int) -> None:
        table = scenario.arrange(routes)
        outputs, self._selectors, _ = table.shape
        # A lone output is split by selector instead, and the workers' sums are added here.
        self._by_selector = outputs == 1
        axis = int(self._by_selector)
        parts = np.array_split(table, min(cores, table.shape[axis]), axis)
        self._ends = np.cumsum([0] + [part.shape[1] for part in parts])
        self._bfv = Bfv(PRIMES, scenario.plain_modulus)
        with ExitStack() as stack:
            self._threads = stack.enter_context(ThreadPoolExecutor(len(parts)))
            self._workers = [_start_worker(stack) for _ in parts]
            self.memory_bytes = sum(self._ask([(scenario.plain_modulus, part) for part in parts]))
            """What the table added to the workers' resident memory."""
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def answer(self, query: Ciphertexts) -> Ciphertexts:
        if len(query) != self._selectors:
            raise PeerError("bad_query")
        if not self._by_selector:
            return [output for part in self._ask([query] * len(self._workers)) for output in part]
        shares = [query[start:stop] for start, stop in pairwise(self._ends)]
        sums = [read_ciphertext(self._bfv, part[0], "bad_reply") for part in self._ask(shares)]
        total = np.sum(sums, axis=0) % np.array(PRIMES[:RESIDUES], np.uint64)[:, None]
        return [write_ciphertext(self._bfv, total)]

    def _ask(self, requests: list[Any]) -> list[Any]:
        results = list(self._threads.map(_exchange, self._workers, requests))
        for result in results:
            if isinstance(result, PeerError):
                raise result
        return results


def _start_worker(stack: ExitStack) -> subprocess.Popen[bytes]:
    # In a session of its own, so that Ctrl-C reaches only this process, which then ends it.
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
    )
    stack.callback(_end_worker, process)
    return process


def _end_worker(process: subprocess.Popen[bytes]) -> None:
    with suppress(BrokenPipeError), process:
        process.kill()


def _exchange(process: subprocess.Popen[bytes], request: object) -> Any:
    pipe_in, pipe_out = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
    try:
        pickle.dump(request, pipe_in)
        pipe_in.flush()
        return pickle.load(pipe_out)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        raise OrbitmixError("a PIR worker process died, perhaps for lack of memory") from None
