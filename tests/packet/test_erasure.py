import hashlib
import random
from itertools import combinations

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from orbitmix.errors import PeerError
from orbitmix.packet import erasure


@pytest.fixture(autouse=True, scope="module", params=["zfec", "plain"])
def coder(request):
    with pytest.MonkeyPatch.context() as patch:
        zfec = pytest.importorskip("zfec") if request.param == "zfec" else None
        patch.setattr(erasure, "zfec", zfec)
        yield


def whole_code(data):
    return [erasure.encode(data, index) for index in range(erasure.MAX_CHUNKS)]


@pytest.mark.parametrize("k", [*range(1, 18), 64, 128, 255, 256])
def test_every_chunk_is_the_one_that_zfec_makes(k):
    zfec, rng = pytest.importorskip("zfec"), random.Random(k)
    data = [bytes([0, *rng.sample(range(256), 256)]) for _ in range(k)]
    assert whole_code(data) == zfec.Encoder(k, erasure.MAX_CHUNKS).encode(data)


def test_the_code_is_the_same_where_there_is_no_zfec_to_compare_with():
    """The digest is of zfec 1.6's chunks."""
    chunks = whole_code([b"low", b"or ", b"bit", b"\0\1\xff"])
    assert hashlib.sha256(b"".join(chunks)).hexdigest()[:32] == "074e7e16827331ef161ca82d8cc613fb"


@given(st.integers(1, 64), st.sampled_from([0, 1, 2, 750]), st.integers(0, 5), st.integers())
@example(1, 1, 0, 0)
@example(255, 3, 0, 0)
@example(256, 3, 0, 0)
def test_any_k_chunks_rebuild_the_data(k, chunk_bytes, spare, seed):
    rng = random.Random(seed)
    data = [rng.randbytes(chunk_bytes) for _ in range(k)]
    indices = rng.sample(range(erasure.MAX_CHUNKS), k + spare)
    chunks = {index: erasure.encode(data, index) for index in indices}
    assert erasure.decode(k, chunks) == b"".join(data)


def test_every_loss_pattern_of_a_small_code():
    data = [b"ab", b"cd", b"ef", b"gh"]
    chunks = [erasure.encode(data, index) for index in range(8)]
    assert chunks[:4] == data
    for kept in combinations(enumerate(chunks), 4):
        assert erasure.decode(4, dict(kept)) == b"abcdefgh"


@pytest.mark.parametrize(
    ("k", "chunks"),
    [
        (0, {}),
        (-1, {0: b"a", 1: b"b"}),
        (2, {0: b"a"}),
        (2, {0: b"a", 5: b"bc"}),
        (1, {256: b"a"}),
        (1, {-1: b"a"}),
        (257, dict.fromkeys(range(257), b"a")),
    ],
)
def test_chunks_that_cannot_be_one_stripe_are_a_peer_error(k, chunks):
    with pytest.raises(PeerError, match="bad_stripe"):
        erasure.decode(k, chunks)


@pytest.mark.parametrize(
    ("data", "index"), [([], 0), ([b"a", b"bc"], 0), ([b"a"], 256), ([b"a"], -1), ([b"a"] * 257, 0)]
)
def test_an_impossible_chunk_is_the_callers_mistake(data, index):
    with pytest.raises(ValueError, match="chunk"):
        erasure.encode(data, index)
