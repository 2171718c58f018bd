"""The border with Microsoft SEAL: its objects on one side, arrays and our wire format on the other.

SEAL's binding shows an object's coefficients only by saving it to a path, and takes them only by
loading from one. Its loader is not hardened, so it only ever reads what this module has just laid
out, from numbers that were checked first.
"""

import os
import struct
import sys
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from orbitmix.errors import PeerError
from orbitmix.pir._bits import pack, unpack

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DEGREE = 4096
SEED_BYTES = 64

Polynomials = NDArray[np.uint64]
"""Coefficients along the last axis, and one residue for each prime along the axis before it."""

_HAS_MEMFD = hasattr(os, "memfd_create")
_HEADER = struct.Struct("<HBBBBHQ")  # Magic, own size, version (2), compression, spare, size.
_CIPHERTEXT = struct.Struct("<4Q?QQQdQ")  # Level, NTT form, shape (3), scale, correction.
_PLAINTEXT = struct.Struct("<4QQd")  # Level, coefficients, scale.
_COUNT = struct.Struct("<Q")
_SEED = struct.Struct("<8Q")
_LEVEL_ID_BYTES = 32
_UNCOMPRESSED = 0


@cache
def seal() -> Any:
    """SEAL's binding. A process that only works out layouts never loads it."""
    from tenseal import sealapi

    return sealapi


def polynomial_bytes(primes: Sequence[int]) -> int:
    """The size on the wire of one polynomial."""
    return sum(prime.bit_length() for prime in primes) * DEGREE // 8


@contextmanager
def _scratch() -> Iterator[tuple[BinaryIO, str]]:
    """A file with no name, in memory where the system can, and a path that opens it."""
    with (
        os.fdopen(os.memfd_create("seal"), "r+b") if _HAS_MEMFD else tempfile.TemporaryFile()
    ) as file:
        yield file, f"/dev/fd/{file.fileno()}"


def _save(thing: Any) -> bytes:
    with _scratch() as (file, path):
        thing.save(path)
        file.seek(0)
        saved = file.read()
    return zstd.decompress(saved[_HEADER.size :])


def _framed(body: bytes) -> bytes:
    own = seal().Serialization.SEALHeader()
    version = own.version_major, own.version_minor
    size = _HEADER.size + len(body)
    return _HEADER.pack(own.magic, _HEADER.size, *version, _UNCOMPRESSED, 0, size) + body


def _read_array(saved: bytes, offset: int) -> Polynomials:
    (count,) = _COUNT.unpack_from(saved, offset + _HEADER.size)
    return np.frombuffer(saved, "<u8", count, offset + _HEADER.size + _COUNT.size)


def _read_seeded(saved: bytes) -> tuple[Polynomials, bytes]:
    return _read_array(saved, _CIPHERTEXT.size).reshape(-1, DEGREE), saved[-SEED_BYTES:]


class Bfv:
    """One set of BFV parameters, which SEAL has checked for 128-bit security.

    The last of `primes` serves key switching alone: keys have residues for it, ciphertexts do not.
    """

    def __init__(self, primes: Sequence[int], plain_modulus: int) -> None:
        sealapi = seal()
        parameters = sealapi.EncryptionParameters(sealapi.SCHEME_TYPE.BFV)
        parameters.set_poly_modulus_degree(DEGREE)
        parameters.set_coeff_modulus([sealapi.Modulus(prime) for prime in primes])
        parameters.set_plain_modulus(plain_modulus)
        self.primes = tuple(primes)
        self.context = sealapi.SEALContext(parameters, True, sealapi.SEC_LEVEL_TYPE.TC128)
        if not self.context.parameters_set():
            raise ValueError(self.context.parameters_error_message())
        self._levels: dict[int, Any] = {}
        level = self.context.key_context_data()
        for residues in range(len(primes), 0, -1):
            self._levels[residues] = level
            level = level.next_context_data()

    def wire_bytes(self, residues: int, *, seeded: bool) -> int:
        """The size on the wire of one ciphertext."""
        polynomial = polynomial_bytes(self.primes[:residues])
        return polynomial + (SEED_BYTES if seeded else polynomial)

    def to_wire(self, polynomial: Polynomials) -> bytes:
        return b"".join(
            pack(residue, prime.bit_length())
            for residue, prime in zip(polynomial, self.primes, strict=False)
        )

    def from_wire(self, data: bytes, residues: int, reason: str) -> Polynomials:
        """One polynomial, or PeerError(reason) unless its length and every number are right."""
        if len(data) != polynomial_bytes(self.primes[:residues]):
            raise PeerError(reason)
        polynomial = np.empty((residues, DEGREE), np.uint64)
        for index, prime in enumerate(self.primes[:residues]):
            start = polynomial_bytes(self.primes[:index])
            size = polynomial_bytes([prime])
            polynomial[index] = unpack(data[start : start + size], prime.bit_length())
            if polynomial[index].max() >= prime:
                raise PeerError(reason)
        return polynomial

    def seeded_from_wire(self, data: bytes, residues: int, reason: str) -> Polynomials:
        """Both polynomials of an encryption, from the first and the seed of the second."""
        first = self.from_wire(data[:-SEED_BYTES], residues, reason)
        native = seal()._sealapi_cpp  # The binding does not export SEAL's samplers.
        generator = native.Blake2xbPRNG(_SEED.unpack(data[-SEED_BYTES:]))
        second = native.util.sample_poly_uniform(generator, self._levels[residues].parms())
        return np.stack([first, np.asarray(array("Q", second), np.uint64).reshape(first.shape)])

    def ciphertext(self, polynomials: Polynomials) -> Any:
        """A SEAL ciphertext from its two polynomials."""
        residues = polynomials.shape[-2]
        level = self._levels[residues].parms_id()
        head = _CIPHERTEXT.pack(*level, False, 2, DEGREE, residues, 1.0, 1)
        numbers = _framed(_COUNT.pack(polynomials.size) + polynomials.astype("<u8").tobytes())
        ciphertext = seal().Ciphertext()
        with _scratch() as (file, path):
            file.write(_framed(head + numbers))
            file.flush()
            file.seek(0)  # On macOS, opening the path shares this file's position.
            ciphertext.load(self.context, path)
        return ciphertext

    @staticmethod
    def polynomials(ciphertext: Any) -> Polynomials:
        """The inverse of `ciphertext`."""
        return _read_array(_save(ciphertext), _CIPHERTEXT.size).reshape(2, -1, DEGREE)

    @staticmethod
    def seeded(encryption: Any) -> tuple[Polynomials, bytes]:
        """The first polynomial of a symmetric encryption, and the seed of its second."""
        return _read_seeded(_save(encryption))

    @staticmethod
    def seeded_keys(keys: Any) -> Iterator[tuple[Polynomials, bytes]]:
        """Like `seeded`, for each encryption in a fresh set of key-switching keys."""
        saved = _save(keys)
        offset = _LEVEL_ID_BYTES + _COUNT.size
        while offset < len(saved):
            (encryptions,) = _COUNT.unpack_from(saved, offset)
            offset += _COUNT.size
            for _ in range(encryptions):
                end = offset + _HEADER.unpack_from(saved, offset)[-1]
                yield _read_seeded(saved[offset + _HEADER.size : end])
                offset = end

    @staticmethod
    def coefficients(plaintext: Any) -> Polynomials:
        """What a SEAL plaintext holds. It shows what was looked up, so it never goes to a disk."""
        count = plaintext.coeff_count()
        coefficients = np.zeros(DEGREE, np.uint64)
        if _HAS_MEMFD:
            coefficients[:count] = _read_array(_save(plaintext), _PLAINTEXT.size)
        else:
            coefficients[:count] = [plaintext[power] for power in range(count)]
        return coefficients
