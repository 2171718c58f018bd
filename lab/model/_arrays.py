"""Array types, and the decorators that compile loops over them."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from orbitmix import mixing, routes  # noqa: F401  They mark what is compilable.
from orbitmix.compilable import COMPILABLE

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """It may call the daemons' `compilable` functions, and compiled code of its own file.

    Numba's cache watches that file only. So the daemons' source goes into the cache's name.
    """
    function.__qualname__ += "_" + _compilable_digest()
    try:
        return cast(_F, numba.njit(cache=True)(function))
    except (RuntimeError, OSError):  # There is nowhere to keep the cache.
        return cast(_F, numba.njit(function))


def step(function: _F) -> _F:
    """For what compiled code calls in its inner loops. It can allocate nothing.

    In return it keeps no reference counts, which would take longer than its work.
    """
    return register_jitable(_nrt=False, error_model="numpy")(function)


@cache
def _compilable_digest() -> str:
    files = sorted({inspect.getfile(function) for function in COMPILABLE})
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()[:8]


for _function in COMPILABLE:
    step(_function)
