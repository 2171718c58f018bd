"""Array types, and the decorator that compiles loops over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Numba's cache watches one file, so compiled code calls compiled code of its own file only."""
    try:
        return cast(_F, numba.njit(cache=True)(function))
    except (RuntimeError, OSError):  # There is nowhere to keep the cache.
        return cast(_F, numba.njit(function))
