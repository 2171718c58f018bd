"""Our arithmetic and formats, against SEAL's and against Python's integers."""

import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tenseal import sealapi

from orbitmix.pir import DEGREE, KEY_BYTES, BatchLayout, Bfv, Layout
from orbitmix.pir._bits import pack, unpack
from orbitmix.pir.parameters import PLAIN_MODULUS, PRIMES, bfv


@given(st.integers(8, 56), st.lists(st.integers(0, 2**64 - 1), min_size=16, max_size=16))
def test_packing_is_one_little_endian_number(bits, numbers):
    low = [number % 2**bits for number in numbers]
    packed = pack(np.array(numbers, np.uint64), bits)
    assert int.from_bytes(packed, "little") == sum(n << i * bits for i, n in enumerate(low))
    assert unpack(packed, bits).tolist() == low


def test_our_ntt_is_seals_even_at_the_ends_of_the_range():
    from orbitmix.compiled import pir as kernels
    from orbitmix.pir import _ring

    primes = np.array(PRIMES[:2], np.uint64)[:, None]
    polynomials = np.random.default_rng(0).integers(primes, size=(2, 2, DEGREE), dtype=np.uint64)
    polynomials[1] = primes - 1
    ciphertext = bfv().ciphertext(polynomials)
    sealapi.Evaluator(bfv().context).transform_to_ntt_inplace(ciphertext)
    ours = polynomials.astype(float)
    kernels.to_ntt(ours, _ring.TWIDDLES)
    assert np.abs(ours).max() < 2**31  # Tables hold these in 32 bits.
    assert np.array_equal(ours[..., _ring.SEAL_SLOTS] % primes, Bfv.polynomials(ciphertext))


def test_parameters_below_128_bit_security_are_refused():
    primes = [prime.value() for prime in sealapi.CoeffModulus.Create(DEGREE, [36, 36, 38])]
    with pytest.raises(ValueError, match="security"):
        Bfv(primes, PLAIN_MODULUS)


def test_the_wire_format_changes_only_on_purpose():
    """Both ends derive these, so a change here or in SEAL's sampler would part old from new."""
    expanded = bfv().seeded_from_wire(bytes(32_832), 2, "bad_query")
    assert hashlib.sha256(expanded.astype("<u8")).hexdigest()[:16] == "c9b7b4567ff0f4b5"
    assert (KEY_BYTES, Layout(1, 1).reply_bytes) == (732_032, 28_160)
    for layout, shape, query_bytes in [
        (Layout(1, 1), (1, 1, 1), 576),
        (Layout(82, 789), (1, 1, 7), 4160),
        (Layout(191_577, 34), (1, 29, 22), 16_448),
        (Layout(5730, 9300), (1, 115, 50), 32_832),
        (BatchLayout(191_577, 34), (8, 1, 247), 131_328),
    ]:
        assert (layout.shape, layout.query_bytes) == (shape, query_bytes)


def test_sums_of_many_rows_are_exact_at_the_ends_of_the_range():
    from orbitmix.compiled import pir as kernels

    rows, most = 300, PRIMES[0] // 2 - 1
    table = np.full((1, 1, rows, kernels.TILE), most, np.int32)
    selector = most - most % 2**16 - 2**15 + 1  # Both of its digits are large and odd.
    selectors, sums = np.full((rows, 2, 2, DEGREE), float(selector)), np.zeros((1, 2, 2, DEGREE))
    kernels.select_rows(0, 1, table, selectors, sums)
    found = sums[0, :, 0, : kernels.TILE] % PRIMES[0]
    assert set(found.flat) == {rows * most * selector % PRIMES[0]}
