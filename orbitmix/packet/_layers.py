"""All that Sphinx computes, as one value, so that a simulation can do without it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Layers(NamedTuple):
    build_header: Callable[
        [int, Sequence[bytes], Sequence[bytes], bytes, bytes], tuple[bytes, bytes]
    ]
    peel: Callable[[bytes, bytes, bytes, bytes], tuple[int, bytes, bytes, bytes, bytes, bytes]]
    add_layers: Callable[[bytes, bytes], bytes]
    lioness_encrypt: Callable[[bytes, bytes], bytes]
    lioness_decrypt: Callable[[bytes, bytes], bytes]
