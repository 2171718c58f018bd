"""Marks the logic that daemons interpret and the lab compiles, so that there is one copy of it.

A marked function is plain Python that Numba can also compile:

- It calls only marked functions, and of its generator only `random()`.
- It allocates nothing. It works in buffers, which are lists in a daemon and arrays in the lab.
"""

from collections.abc import Callable, MutableSequence
from typing import Any, Protocol, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])

Buffer = MutableSequence[int]

COMPILABLE: list[Callable[..., Any]] = []


class Uniform(Protocol):
    """The system's secure randomness in a daemon, and a seeded generator in the lab."""

    def random(self) -> float: ...


def compilable(function: _F) -> _F:
    COMPILABLE.append(function)
    return function


@compilable
def below(count: int, rng: Uniform) -> int:
    """One of range(count). A draw has 53 bits, so no sample could show a bias."""
    return int(rng.random() * count)
