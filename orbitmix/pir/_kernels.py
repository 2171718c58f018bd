"""The server's inner loops, compiled by Numba. They release the GIL, and see no secret.

Numbers are whole, signed and held in doubles, because every vector unit has a fused multiply-add
for those and none has a 64-bit modular product. All arithmetic is exact: `_multiply` returns at
most about half the prime, takes a first factor up to 2**50, and so lets sums go unreduced.
The inverse NTT lets its input grow 4096-fold, so that must stay within 2**38.

A ciphertext is an array [polynomial, prime, slot], in NTT form unless it says otherwise. A kernel
whose first arguments are `start` and `stop` does that share of a job; shares never overlap.

Everything compiled is in this one file, since Numba's cache notices changes to no other.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from orbitmix.pir._bfv import DEGREE
from orbitmix.pir._parameters import DIGIT_BITS, DIGITS, PRIMES, RESIDUES
from orbitmix.pir._ring import PASSES

Numbers = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

TILE = 256
"""Slots multiplied at a time, so that every row's selector stays in the processor's cache."""

_QUARTER = DEGREE // 4
_SPECIAL = RESIDUES
_PRIMES = np.array(PRIMES, np.float64)
_OVER_DEGREE = np.array([pow(DEGREE, -1, prime) for prime in PRIMES], np.float64)
_OVER_SPECIAL = np.array([pow(PRIMES[_SPECIAL], -1, p) for p in PRIMES[:RESIDUES]], np.float64)
_OVER_SECOND = float(pow(PRIMES[1], -1, PRIMES[0]))
_DIGIT = float(1 << DIGIT_BITS)

_F1, _F2, _F3, _F4, _F5 = (numba.types.Array(numba.float64, axes, "C") for axes in range(1, 6))
_INDEX, _FLOAT = numba.intp, numba.float64


def _compiled(*arguments: Any) -> Callable[[_Function], _Function]:
    def compile_now(function: _Function) -> _Function:
        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        # Compiling is most of a first start, and only other kernels call the private ones.
        options["no_cpython_wrapper"] = function.__name__.startswith("_")
        options["no_cfunc_wrapper"] = True
        try:
            return cast(_Function, numba.njit(arguments, cache=True, **options)(function))
        except (RuntimeError, OSError):  # There is nowhere to keep the cache.
            return cast(_Function, numba.njit(arguments, **options)(function))

    return compile_now


def _type_fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    return _FLOAT(_FLOAT, _FLOAT, _FLOAT), lambda _, builder, __, values: builder.fma(*values)


_fma: Callable[[float, float, float], float] = cast(Any, intrinsic)(_type_fma)


@_compiled(_FLOAT, _FLOAT, _FLOAT)
def _multiply(a: float, b: float, prime: float) -> float:
    high = a * b
    return _fma(-np.rint(high * (1 / prime)), prime, high) + _fma(a, b, -high)


@_compiled(_F1, _F1, _F2, _FLOAT)
def _forward_pass(source: Numbers, target: Numbers, twiddles: Numbers, prime: float) -> None:
    # Two stages in Pease's order: every pass is the same long loop, which the compiler vectorises.
    for i in range(_QUARTER):
        a, b = source[i], source[i + _QUARTER]
        c = _multiply(source[i + 2 * _QUARTER], twiddles[0, i], prime)
        d = _multiply(source[i + 3 * _QUARTER], twiddles[0, i], prime)
        e, f = _multiply(b + d, twiddles[1, i], prime), _multiply(b - d, twiddles[2, i], prime)
        target[4 * i], target[4 * i + 1] = a + c + e, a + c - e
        target[4 * i + 2], target[4 * i + 3] = a - c + f, a - c - f


@_compiled(_F1, _F1, _F2, _FLOAT)
def _inverse_pass(source: Numbers, target: Numbers, twiddles: Numbers, prime: float) -> None:
    for i in range(_QUARTER):
        a, b, c, d = source[4 * i], source[4 * i + 1], source[4 * i + 2], source[4 * i + 3]
        e, f = _multiply(a - b, twiddles[1, i], prime), _multiply(c - d, twiddles[2, i], prime)
        target[i], target[i + _QUARTER] = (a + b) + (c + d), e + f
        target[i + 2 * _QUARTER] = _multiply((a + b) - (c + d), twiddles[0, i], prime)
        target[i + 3 * _QUARTER] = _multiply(e - f, twiddles[0, i], prime)


@_compiled(_F1, _F1, _F1, _INDEX, _F5)
def _ntt(source: Numbers, target: Numbers, spare: Numbers, p: int, twiddles: Numbers) -> None:
    for number in range(PASSES):
        _forward_pass(source, spare, twiddles[p, 0, number], _PRIMES[p])
        source, spare, target = spare, target, spare


@_compiled(_F1, _F1, _F1, _INDEX, _F5)
def _intt(source: Numbers, target: Numbers, spare: Numbers, p: int, twiddles: Numbers) -> None:
    for number in range(PASSES - 1, -1, -1):
        _inverse_pass(source, spare, twiddles[p, 1, number], _PRIMES[p])
        source, spare, target = spare, target, spare
    for i in range(DEGREE):
        target[i] = _multiply(target[i], _OVER_DEGREE[p], _PRIMES[p])


@_compiled(_F1, _F1, _F1, _FLOAT)
def _add_product(total: Numbers, a: Numbers, b: Numbers, prime: float) -> None:
    for i in range(DEGREE):
        total[i] += _multiply(a[i], b[i], prime)


@_compiled(_F3, _F5)
def to_ntt(polynomials: Numbers, twiddles: Numbers) -> None:
    """Transforms [polynomial, prime, coefficient] in place, and reduces the result."""
    spare = np.empty(DEGREE)
    for index in range(len(polynomials)):
        for p in range(RESIDUES):
            residue = polynomials[index, p]
            _ntt(residue, residue, spare, p, twiddles)
            for i in range(DEGREE):
                residue[i] = _multiply(residue[i], 1.0, _PRIMES[p])


@_compiled(_F2, _F4, _F3, _F2, _F5)
def _switch_key(
    source: Numbers, key: Numbers, result: Numbers, work: Numbers, twiddles: Numbers
) -> None:
    """Encrypts `source` times the secret in `key`, which is [digit, polynomial, prime, slot].

    `result` has a residue for the special prime too, which is left as rubbish.
    """
    digit, lifted, spare = work[0], work[1], work[2]
    result.fill(0)
    for d in range(RESIDUES):
        _intt(source[d], digit, spare, d, twiddles)
        for p in range(RESIDUES + 1):
            if p != d:
                _ntt(digit, lifted, spare, p, twiddles)
            for half in range(2):
                factor = lifted if p != d else source[d]
                _add_product(result[half, p], factor, key[d, half, p], _PRIMES[p])
    for half in range(2):
        _intt(result[half, _SPECIAL], digit, spare, _SPECIAL, twiddles)
        for p in range(RESIDUES):
            _ntt(digit, lifted, spare, p, twiddles)
            residue = result[half, p]
            for i in range(DEGREE):
                residue[i] = _multiply(residue[i] - lifted[i], _OVER_SPECIAL[p], _PRIMES[p])


@_compiled(_INDEX, _INDEX, _F4, _INDEX, _F4, numba.uint16[::1], _F2, _F5)
def split(
    start: int,
    stop: int,
    nodes: Numbers,
    step: int,
    key: Numbers,
    permutation: NDArray[np.uint16],
    shift: Numbers,
    twiddles: Numbers,
) -> None:
    """A level of expansion: a node keeps twice its even terms, and node + step gets the odd."""
    turned = np.empty((2, RESIDUES, DEGREE))
    switched = np.empty((2, RESIDUES + 1, DEGREE))
    work = np.empty((3, DEGREE))
    for node in range(start, stop):
        for half in range(2):
            for p in range(RESIDUES):
                for i in range(DEGREE):
                    turned[half, p, i] = nodes[node, half, p, permutation[i]]
        _switch_key(turned[1], key, switched, work, twiddles)
        for p in range(RESIDUES):
            for i in range(DEGREE):
                switched[0, p, i] += turned[0, p, i]
            for half in range(2):
                even, odd = nodes[node, half, p], nodes[node + step, half, p]
                image = switched[half, p]
                for i in range(DEGREE):
                    odd[i] = _multiply(even[i] - image[i], shift[p, i], _PRIMES[p])
                    even[i] += image[i]


@_compiled(_INDEX, _INDEX, _F4, _F4, _F4, _F5)
def times_secret(
    start: int, stop: int, nodes: Numbers, results: Numbers, key: Numbers, twiddles: Numbers
) -> None:
    """Encrypts each node's message times the secret, given the key for the secret's square."""
    switched = np.empty((2, RESIDUES + 1, DEGREE))
    work = np.empty((3, DEGREE))
    for node in range(start, stop):
        _switch_key(nodes[node, 1], key, switched, work, twiddles)
        for p in range(RESIDUES):
            for i in range(DEGREE):
                results[node, 0, p, i] = switched[0, p, i]
                results[node, 1, p, i] = switched[1, p, i] + nodes[node, 0, p, i]


@_compiled(_INDEX, _INDEX, numba.int32[:, :, :, ::1], _F4, _F4)
def select_rows(
    start: int, stop: int, table: NDArray[np.int32], selectors: Numbers, sums: Numbers
) -> None:
    """Sums each column's products with the selectors. `table` is [tile, column, row, slot]."""
    _, columns, rows, _ = table.shape
    near = np.empty((rows, 2, TILE))
    for tile in range(start, stop):
        p, first = divmod(tile * TILE, DEGREE)
        prime = _PRIMES[p]
        for row in range(rows):
            for half in range(2):
                selector = selectors[row, half, p, first:]
                for i in range(TILE):
                    near[row, half, i] = selector[i]
        for column in range(columns):
            sum0, sum1 = sums[column, 0, p, first:], sums[column, 1, p, first:]
            for i in range(TILE):
                sum0[i] = sum1[i] = 0
            for row in range(rows):
                for i in range(TILE):
                    value = float(table[tile, column, row, i])
                    sum0[i] += _multiply(near[row, 0, i], value, prime)
                    sum1[i] += _multiply(near[row, 1, i], value, prime)
            for i in range(TILE):
                sum0[i], sum1[i] = _multiply(sum0[i], 1.0, prime), _multiply(sum1[i], 1.0, prime)


@_compiled(_F2, _F1, _F2, _F5)
def drop_prime(source: Numbers, target: Numbers, work: Numbers, twiddles: Numbers) -> None:
    """The coefficients of `source` over the second prime, rounded. `work` has two rows."""
    remainder, spare = work[0], work[1]
    _intt(source[0], target, spare, 0, twiddles)
    _intt(source[1], remainder, spare, 1, twiddles)
    for i in range(DEGREE):
        target[i] = _multiply(target[i] - remainder[i], _OVER_SECOND, _PRIMES[0])


@_compiled(_INDEX, _INDEX, _F4, _INDEX, _F4, _F4, _F5)
def choose(
    start: int,
    stop: int,
    sums: Numbers,
    step: int,
    bit: Numbers,
    bit_times_secret: Numbers,
    twiddles: Numbers,
) -> None:
    """Where an encrypted bit is 1, replaces every (2 step)th sum by the one `step` further on.

    The two arrays for the bit hold a ciphertext for each digit. Together they are its RGSW form.
    """
    difference = np.empty((2, RESIDUES, DEGREE))
    digits = np.empty((DIGITS, DEGREE))
    work = np.empty((2, DEGREE))
    low, high, lifted, spare = digits[0], digits[1], work[0], work[1]
    for pair in range(start, stop):
        kept, other = sums[2 * pair * step], sums[(2 * pair + 1) * step]
        for half in range(2):
            for p in range(RESIDUES):
                for i in range(DEGREE):
                    difference[half, p, i] = other[half, p, i] - kept[half, p, i]
        for half in range(2):
            drop_prime(difference[half], low, work, twiddles)
            for i in range(DEGREE):
                high[i] = np.rint(low[i] / _DIGIT)
                low[i] -= high[i] * _DIGIT
            factors = bit_times_secret if half else bit
            for d in range(DIGITS):
                for p in range(RESIDUES):
                    _ntt(digits[d], lifted, spare, p, twiddles)
                    _add_product(kept[0, p], lifted, factors[d, 0, p], _PRIMES[p])
                    _add_product(kept[1, p], lifted, factors[d, 1, p], _PRIMES[p])
