"""One core's part of a scenario's table. It is a process, because SEAL's binding holds the GIL.

The parent sends pickles to standard input and reads them from standard output. The worker ends
when its input does.
"""

import os
import pickle
import sys
from contextlib import suppress
from typing import Any

import numpy as np
import psutil
from tenseal import sealapi

from orbitmix.errors import PeerError
from orbitmix.pir import DEGREE, Bfv, Polynomials

from ._scenarios import PRIMES, RESIDUES, Slots


def write_ciphertext(bfv: Bfv, polynomials: Polynomials) -> bytes:
    return b"".join(map(bfv.to_wire, polynomials))


def read_ciphertext(bfv: Bfv, data: bytes, reason: str) -> Polynomials:
    """Takes a seeded ciphertext or a whole one, which is all that Pyfhel can make."""
    if len(data) == bfv.wire_bytes(RESIDUES, seeded=True):
        return bfv.seeded_from_wire(data, RESIDUES, reason)
    halves = data[: len(data) // 2], data[len(data) // 2 :]
    return np.stack([bfv.from_wire(half, RESIDUES, reason) for half in halves])


class Part:
    """Some of the outputs, or some of the selectors, held as plaintexts in NTT form."""

    def __init__(self, plain_modulus: int, table: Slots) -> None:
        self._bfv = Bfv(PRIMES, plain_modulus)
        self._evaluator = sealapi.Evaluator(self._bfv.context)
        encoder = sealapi.BatchEncoder(self._bfv.context)
        self._plaintexts = [
            # SEAL refuses to multiply by zero, and the product would add nothing.
            {index: self._encode(encoder, slots) for index, slots in enumerate(row) if slots.any()}
            for row in table
        ]

    def _encode(self, encoder: Any, slots: Slots) -> Any:
        plaintext = sealapi.Plaintext()
        encoder.encode(slots.tolist(), plaintext)
        self._evaluator.transform_to_ntt_inplace(plaintext, self._bfv.context.first_parms_id())
        return plaintext

    def answer(self, query: list[bytes]) -> list[bytes]:
        selectors = [self._selector(data) for data in query]
        return [write_ciphertext(self._bfv, self._sum(selectors, row)) for row in self._plaintexts]

    def _selector(self, data: bytes) -> Any:
        polynomials = read_ciphertext(self._bfv, data, "bad_query")
        if not polynomials[1].any():  # That is no encryption, and SEAL would throw.
            raise PeerError("bad_query")
        selector = self._bfv.ciphertext(polynomials)
        self._evaluator.transform_to_ntt_inplace(selector)
        return selector

    def _sum(self, selectors: list[Any], plaintexts: dict[int, Any]) -> Polynomials:
        if not plaintexts:
            return np.zeros((2, RESIDUES, DEGREE), np.uint64)
        total, product = sealapi.Ciphertext(), sealapi.Ciphertext()
        for count, (index, plaintext) in enumerate(plaintexts.items()):
            self._evaluator.multiply_plain(selectors[index], plaintext, product if count else total)
            if count:
                self._evaluator.add_inplace(total, product)
        self._evaluator.transform_from_ntt_inplace(total)
        return self._bfv.polynomials(total)


def _serve() -> None:
    def send(result: object) -> None:
        # Under PYTHONUNBUFFERED, `sys.stdout.buffer` leaves an interrupted write unfinished.
        with open(sys.stdout.fileno(), "wb", closefd=False) as pipe:
            pickle.dump(result, pipe)

    plain_modulus, table = pickle.load(sys.stdin.buffer)
    before_bytes = psutil.Process().memory_info().rss
    part = Part(plain_modulus, table)
    send(psutil.Process().memory_info().rss - before_bytes)
    while True:
        try:
            send(part.answer(pickle.load(sys.stdin.buffer)))
        except PeerError as error:
            send(error)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _serve()
    os._exit(0)  # Flushing to a parent that is gone would only print a complaint.
