"""Array types, and the decorators that compile loops over them."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numba import typeof
from numba.extending import is_jitted, register_jitable
from numpy.typing import NDArray

from orbitmix import routes  # noqa: F401  It marks what is compilable.
from orbitmix.compilable import COMPILABLE
from orbitmix.compiled.jit import compile_cached

Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., Any])

_STEPS: set[Callable[..., Any]] = set()


def compiled(function: _F) -> _F:
    """It may call any `step`, the daemons' `compilable` functions, and its own file's loops.

    Numba's cache watches that file only, so the source of the others goes into the cache's name.
    """
    files = sorted(_files_used(function, {inspect.getfile(function)}))
    digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files))
    function.__qualname__ += "_" + digest.hexdigest()[:8]
    return compile_cached(function)


def typed_once(function: Any, *arguments: Any) -> Any:
    """A `compiled` function, for many calls with arguments of just these types.

    Numba would work the types out at each call, which for large tuples takes milliseconds.
    """
    if not is_jitted(function):  # As under NUMBA_DISABLE_JIT.
        return function
    return function.compile(tuple(map(typeof, arguments)))


def step(function: _F, *, inline: bool = True) -> _F:
    """Stays plain Python, which compiled code can call too. It must allocate nothing.

    In return it keeps no reference counts, which would take longer than its work.
    """
    _STEPS.add(function)
    register_jitable(_nrt=False, error_model="numpy", forceinline=inline)(function)
    return function


def _files_used(function: Callable[..., Any], files: set[str]) -> set[str]:
    """Adds to `files` those of every step that `function` could reach."""
    for known in function.__globals__.values():
        if inspect.isfunction(known) and known in _STEPS and inspect.getfile(known) not in files:
            files.add(inspect.getfile(known))
            _files_used(known, files)
    return files


for _function in COMPILABLE:
    step(_function, inline=False)  # Inlined, the path chooser takes twice as long to compile.
