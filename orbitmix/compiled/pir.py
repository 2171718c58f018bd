"""The server's inner loops, compiled by Numba. They release the GIL, and see no secret.

Numbers are whole, signed and held in doubles, because every vector unit has a fused multiply-add
for those and none has a 64-bit modular product. All arithmetic is exact: `_multiply` returns at
most about half the prime, takes a first factor up to 2**50, and so lets sums go unreduced.
The inverse NTT lets its input grow 4096-fold, so that must stay within 2**38.

A ciphertext is an array [polynomial, prime, slot], in NTT form unless it says otherwise. A kernel
whose first arguments are `start` and `stop` does that share of a job; shares never overlap.

Every kernel is in this one file, since Numba's cache notices changes to no other.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from orbitmix.pir.parameters import DEGREE, DIGIT_BITS, DIGITS, PRIMES, RESIDUES

from ._simd import (
    WIDTH,
    Square,
    Vector,
    fma,
    load,
    prefetch,
    rint,
    store,
    transpose,
    zero,
)
from .jit import compile_cached

Numbers = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

Key = NDArray[np.int32]
"""[digit, polynomial, prime, slot]. The special prime takes two rows: 16 low bits, and the rest."""

TILE = 2 * WIDTH
"""Slots multiplied at a time, so that their sums stay in registers."""

_SQUARE = WIDTH * WIDTH
_CACHE_LINE_BYTES = 64
_AHEAD = 1024  # Slots of the table that are on their way from memory.
_EXACT_ROWS = 64  # So many products of 31 and 15 bits add up exactly.
_SPECIAL = RESIDUES
_PRIMES = np.array(PRIMES, np.float64)
_OVER_DEGREE = np.array([pow(DEGREE, -1, prime) for prime in PRIMES], np.float64)
_OVER_SPECIAL = np.array([pow(PRIMES[_SPECIAL], -1, p) for p in PRIMES[:RESIDUES]], np.float64)
_OVER_SECOND = float(pow(PRIMES[1], -1, PRIMES[0]))
_DIGIT = float(1 << DIGIT_BITS)

_F1, _F2, _F3, _F4 = (numba.types.Array(numba.float64, axes, "C") for axes in range(1, 5))
_I4 = numba.types.Array(numba.int32, 4, "C")
_INDEX = numba.intp


def _compiled(*arguments: Any) -> Callable[[_Function], _Function]:
    def compile_now(function: _Function) -> _Function:
        options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True}
        # Compiling is most of a first start, and only other kernels call the private ones.
        options["no_cpython_wrapper"] = function.__name__.startswith("_")
        return compile_cached(function, arguments, **options)

    return compile_now


def _inlined(function: _Function) -> _Function:
    """Compiled into each kernel that calls it, for floats or for vectors."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(forceinline=True, error_model="numpy", **options)(function))


@_compiled(_INDEX)
def empty(polynomials: int) -> Numbers:
    """Room for one residue of so many, in which no vector straddles two cache lines."""
    memory = np.empty(polynomials * DEGREE + WIDTH)
    skip = -np.intp(memory.ctypes.data) % _CACHE_LINE_BYTES // memory.itemsize
    return memory[skip : skip + polynomials * DEGREE].reshape(polynomials, DEGREE)


@_inlined
def _multiply(a: Vector, b: Vector, prime: float) -> Vector:
    high = a * b
    return fma(rint(a * (b * (1 / prime))), -prime, high) + fma(a, b, high * -1.0)


@_inlined
def _load_square(array: Numbers, at: int, step: int) -> Square:
    a, b = load(array, at), load(array, at + step)
    c, d = load(array, at + 2 * step), load(array, at + 3 * step)
    e, f = load(array, at + 4 * step), load(array, at + 5 * step)
    return a, b, c, d, e, f, load(array, at + 6 * step), load(array, at + 7 * step)


@_inlined
def _store_square(array: Numbers, at: int, step: int, square: Square) -> None:
    for row in range(WIDTH):
        store(array, at + row * step, square[row])


@_inlined
def _twiddles_of(w: Numbers, butterfly: int) -> Square:
    at = butterfly * WIDTH
    return w[at], w[at + 1], w[at + 2], w[at + 3], w[at + 4], w[at + 5], w[at + 6], w[at + 7]


@_inlined
def _fan_out(a: Vector, b: Vector, twiddle: Vector, prime: float) -> tuple[Vector, Vector]:
    product = _multiply(b, twiddle, prime)
    return a + product, a - product


@_inlined
def _fan_in(a: Vector, b: Vector, twiddle: Vector, prime: float) -> tuple[Vector, Vector]:
    return a + b, _multiply(a - b, twiddle, prime)


@_inlined
def _forward(square: Square, w: Square, prime: float) -> Square:
    """A radix-8 butterfly: three stages of Cooley and Tukey's."""
    a, b, c, d, e, f, g, h = square
    (a, e), (b, f) = _fan_out(a, e, w[1], prime), _fan_out(b, f, w[1], prime)
    (c, g), (d, h) = _fan_out(c, g, w[1], prime), _fan_out(d, h, w[1], prime)
    (a, c), (b, d) = _fan_out(a, c, w[2], prime), _fan_out(b, d, w[2], prime)
    (e, g), (f, h) = _fan_out(e, g, w[3], prime), _fan_out(f, h, w[3], prime)
    (a, b), (c, d) = _fan_out(a, b, w[4], prime), _fan_out(c, d, w[5], prime)
    (e, f), (g, h) = _fan_out(e, f, w[6], prime), _fan_out(g, h, w[7], prime)
    return a, b, c, d, e, f, g, h


@_inlined
def _inverse(square: Square, w: Square, prime: float) -> Square:
    """Undoes `_forward`, but for a factor of 8."""
    a, b, c, d, e, f, g, h = square
    (a, b), (c, d) = _fan_in(a, b, w[4], prime), _fan_in(c, d, w[5], prime)
    (e, f), (g, h) = _fan_in(e, f, w[6], prime), _fan_in(g, h, w[7], prime)
    (a, c), (b, d) = _fan_in(a, c, w[2], prime), _fan_in(b, d, w[2], prime)
    (e, g), (f, h) = _fan_in(e, g, w[3], prime), _fan_in(f, h, w[3], prime)
    (a, e), (b, f) = _fan_in(a, e, w[1], prime), _fan_in(b, f, w[1], prime)
    (c, g), (d, h) = _fan_in(c, g, w[1], prime), _fan_in(d, h, w[1], prime)
    return a, b, c, d, e, f, g, h


@_compiled(_F1, _F1, _INDEX, _F3)
def _ntt(source: Numbers, target: Numbers, p: int, twiddles: Numbers) -> None:
    """Four passes of radix 8. The last works within vectors, so it transposes them first."""
    prime, ours = _PRIMES[p], twiddles[p, 0]
    for step in DEGREE // WIDTH, _SQUARE, WIDTH:
        count = DEGREE // (WIDTH * step)
        for butterfly in range(count):
            start, w = butterfly * WIDTH * step, _twiddles_of(ours, count + butterfly)
            for at in range(start, start + step, WIDTH):
                _store_square(target, at, step, _forward(_load_square(source, at, step), w, prime))
        source = target
    for at in range(0, DEGREE, _SQUARE):
        square, abreast = _load_square(target, at, WIDTH), _load_square(ours, DEGREE + at, WIDTH)
        _store_square(target, at, WIDTH, _forward(transpose(square), abreast, prime))


@_compiled(_F1, _F1, _INDEX, _F3)
def _intt(source: Numbers, target: Numbers, p: int, twiddles: Numbers) -> None:
    prime, ours = _PRIMES[p], twiddles[p, 1]
    for at in range(0, DEGREE, _SQUARE):
        square, abreast = _load_square(source, at, WIDTH), _load_square(ours, DEGREE + at, WIDTH)
        _store_square(target, at, WIDTH, transpose(_inverse(square, abreast, prime)))
    for step in WIDTH, _SQUARE, DEGREE // WIDTH:
        count = DEGREE // (WIDTH * step)
        for butterfly in range(count):
            start, w = butterfly * WIDTH * step, _twiddles_of(ours, count + butterfly)
            for at in range(start, start + step, WIDTH):
                _store_square(target, at, step, _inverse(_load_square(target, at, step), w, prime))
    for i in range(DEGREE):
        target[i] = _multiply(target[i], _OVER_DEGREE[p], prime)


@_compiled(_F3, _F3)
def to_ntt(polynomials: Numbers, twiddles: Numbers) -> None:
    """Transforms [polynomial, prime, coefficient] in place, and reduces the result."""
    for index in range(len(polynomials)):
        for p in range(RESIDUES):
            residue = polynomials[index, p]
            _ntt(residue, residue, p, twiddles)
            for i in range(DEGREE):
                residue[i] = _multiply(residue[i], 1.0, _PRIMES[p])


@_inlined
def _key_residue(key: Key, digit: int, half: int, p: int, i: int) -> Vector:
    at = ((2 * digit + half) * key.shape[2] + p) * DEGREE + i
    return fma(load(key, at + DEGREE), _DIGIT, load(key, at)) if p == _SPECIAL else load(key, at)


@_compiled(_F2, _I4, _F3, _F2, _F3)
def _switch_key(
    source: Numbers, key: Key, result: Numbers, work: Numbers, twiddles: Numbers
) -> None:
    """Encrypts `source` times the secret in `key`. `work` has four rows.

    `result` has a residue for the special prime too, which is left as rubbish.
    """
    for d in range(RESIDUES):
        _intt(source[d], work[d], d, twiddles)
    for p in range(RESIDUES + 1):
        for d in range(RESIDUES):
            if p != d:
                _ntt(work[d], work[2 + d], p, twiddles)
        first, second = source[0] if p == 0 else work[2], source[1] if p == 1 else work[3]
        prime = _PRIMES[p]
        for i in range(0, DEGREE, WIDTH):
            for half in range(2):
                a = _multiply(_key_residue(key, 0, half, p, i), load(first, i), prime)
                b = _multiply(_key_residue(key, 1, half, p, i), load(second, i), prime)
                store(result, (half * (RESIDUES + 1) + p) * DEGREE + i, a + b)
    digit, lifted = work[0], work[1]
    for half in range(2):
        _intt(result[half, _SPECIAL], digit, _SPECIAL, twiddles)
        for p in range(RESIDUES):
            _ntt(digit, lifted, p, twiddles)
            residue = result[half, p]
            for i in range(DEGREE):
                residue[i] = _multiply(residue[i] - lifted[i], _OVER_SPECIAL[p], _PRIMES[p])


@_compiled(_INDEX, _INDEX, _F4, _INDEX, _I4, numba.uint16[::1], _F2, _F3)
def split(
    start: int,
    stop: int,
    nodes: Numbers,
    step: int,
    key: Key,
    permutation: NDArray[np.uint16],
    shift: Numbers,
    twiddles: Numbers,
) -> None:
    """A level of expansion: a node keeps twice its even terms, and node + step gets the odd."""
    turned = empty(2 * RESIDUES).reshape(2, RESIDUES, DEGREE)
    switched = empty(2 * (RESIDUES + 1)).reshape(2, RESIDUES + 1, DEGREE)
    work = empty(4)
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


@_compiled(_INDEX, _INDEX, _F4, _F4, _I4, _F3)
def times_secret(
    start: int, stop: int, nodes: Numbers, results: Numbers, key: Key, twiddles: Numbers
) -> None:
    """Encrypts each node's message times the secret, given the key for the secret's square."""
    switched = empty(2 * (RESIDUES + 1)).reshape(2, RESIDUES + 1, DEGREE)
    work = empty(4)
    for node in range(start, stop):
        _switch_key(nodes[node, 1], key, switched, work, twiddles)
        for p in range(RESIDUES):
            for i in range(DEGREE):
                results[node, 0, p, i] = switched[0, p, i]
                results[node, 1, p, i] = switched[1, p, i] + nodes[node, 0, p, i]


@_inlined
def _add_products(sums: Square, values: Vector, digits: Numbers, at: int) -> Square:
    a, b = fma(values, load(digits, at), sums[0]), fma(values, load(digits, at + TILE), sums[1])
    c = fma(values, load(digits, at + 2 * TILE), sums[2])
    return a, b, c, fma(values, load(digits, at + 3 * TILE), sums[3])


@_compiled(_INDEX, _INDEX, _I4, _F4, _F4)
def select_rows(
    start: int, stop: int, table: NDArray[np.int32], selectors: Numbers, sums: Numbers
) -> None:
    """Sums each column's products with the selectors. `table` is [tile, column, row, slot].

    Selectors are cut into two digits, so that a product is exact and needs no reduction of its own.
    """
    _, columns, rows, _ = table.shape
    digits = empty(4 * TILE * rows // DEGREE + 1)  # [row, polynomial, digit, slot]
    for tile in range(start, stop):
        first, prime = tile * TILE, _PRIMES[tile * TILE // DEGREE]
        for polynomial in range(2 * rows):
            for i in range(0, TILE, WIDTH):
                whole = _multiply(
                    load(selectors, polynomial * RESIDUES * DEGREE + first + i), 1.0, prime
                )
                high = rint(whole * (1 / _DIGIT))
                store(digits, 2 * polynomial * TILE + i, whole - high * _DIGIT)
                store(digits, (2 * polynomial + 1) * TILE + i, high)
        for column in range(columns):
            for top in range(0, rows, _EXACT_ROWS):
                left: Square = zero(), zero(), zero(), zero()
                right = left
                for row in range(top, min(top + _EXACT_ROWS, rows)):
                    at, near = ((tile * columns + column) * rows + row) * TILE, 4 * row * TILE
                    prefetch(table, at + _AHEAD)
                    left = _add_products(left, load(table, at), digits, near)
                    right = _add_products(right, load(table, at + WIDTH), digits, near + WIDTH)
                for half in range(2):
                    at = (2 * column + half) * RESIDUES * DEGREE + first
                    for to, parts in (at, left), (at + WIDTH, right):
                        total = parts[2 * half] + _multiply(parts[2 * half + 1], _DIGIT, prime)
                        total = total + load(sums, to) if top else total
                        store(sums, to, _multiply(total, 1.0, prime))


@_compiled(_F2, _F1, _F1, _F3)
def drop_prime(source: Numbers, target: Numbers, remainder: Numbers, twiddles: Numbers) -> None:
    """The coefficients of `source` over the second prime, rounded."""
    _intt(source[0], target, 0, twiddles)
    _intt(source[1], remainder, 1, twiddles)
    for i in range(DEGREE):
        target[i] = _multiply(target[i] - remainder[i], _OVER_SECOND, _PRIMES[0])


@_compiled(_INDEX, _INDEX, _F4, _INDEX, _F4, _F4, _F3)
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
    difference, work = empty(RESIDUES), empty(2 * DIGITS)
    digits = empty(2 * DIGITS)  # Low and high of the first polynomial, then of the second.
    for pair in range(start, stop):
        kept, other = sums[2 * pair * step], sums[(2 * pair + 1) * step]
        for half in range(2):
            for p in range(RESIDUES):
                for i in range(DEGREE):
                    difference[p, i] = other[half, p, i] - kept[half, p, i]
            low, high = digits[DIGITS * half], digits[DIGITS * half + 1]
            drop_prime(difference, low, high, twiddles)
            for i in range(DEGREE):
                high[i] = np.rint(low[i] / _DIGIT)
                low[i] -= high[i] * _DIGIT
        for p in range(RESIDUES):
            for d in range(2 * DIGITS):
                _ntt(digits[d], work[d], p, twiddles)
            prime = _PRIMES[p]
            for i in range(0, DEGREE, WIDTH):
                for half in range(2):
                    at = (half * RESIDUES + p) * DEGREE + i
                    total = load(kept, at)
                    for d in range(DIGITS):
                        factor = d * 2 * RESIDUES * DEGREE + at
                        first, second = (
                            load(work, d * DEGREE + i),
                            load(work, (DIGITS + d) * DEGREE + i),
                        )
                        total = total + _multiply(load(bit, factor), first, prime)
                        total = total + _multiply(load(bit_times_secret, factor), second, prime)
                    store(kept, at, total)
