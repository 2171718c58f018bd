"""Compiles kernels with Numba. The first costs a process 0.7 s and 70 MB.

All but `compile_cached` are for code that meets bytes from a link, so they check every index.
"""

import hashlib
import inspect
import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numba.core.event

_F = TypeVar("_F", bound=Callable[..., Any])
_numba = cast(Any, numba)
_CHECKED = {"boundscheck": True, "no_cfunc_wrapper": True}


class _SayCompiling(numba.core.event.Listener):
    """`up` and `status` read this line in the log of a daemon that does not answer yet."""

    said = False

    def on_start(self, event: object) -> None:
        if not self.said:
            logging.getLogger("orbitmix").info("compiling")
        self.said = True

    def on_end(self, event: object) -> None:
        pass


_numba.core.event.register("numba:compile", _SayCompiling())  # Not fired for what is in the cache.


def compile_cached(function: _F, *signature: Any, **options: Any) -> _F:
    """With a signature it compiles at once, and otherwise at the first call."""
    options["error_model"] = "numpy"
    try:
        return cast(_F, _numba.njit(*signature, cache=True, **options)(function))
    except (RuntimeError, OSError, EOFError, UnpicklingError):  # No cache, or a damaged one.
        return cast(_F, _numba.njit(*signature, **options)(function))


def kernel(*examples: Any, allocates: bool = False, nogil: bool = False) -> Callable[[_F], _F]:
    """For Python to call, with arguments of just the types that `examples` have."""
    types = tuple(map(_numba.typeof, examples))

    def compile_now(function: Any) -> Any:
        function.__qualname__ += "_" + _digest_of(function.__globals__)
        compiled = compile_cached(function, types, _nrt=allocates, nogil=nogil, **_CHECKED)
        return compiled.get_overload(types)  # Finding the types would take longer than the work.

    return compile_now


def inlined(function: _F) -> _F:
    """For kernels to call. It allocates nothing."""
    _numba.extending.register_jitable(_nrt=False, forceinline=True, **_CHECKED)(function)
    return function


def compiled_as(original: Callable[..., Any]) -> Callable[[_F], _F]:
    """Kernels that call `original` run the decorated function, which may be `original` itself."""

    def register(function: _F) -> _F:
        overload = _numba.extending.overload(original, jit_options=_CHECKED, strict=False)
        overload(lambda *types: function)
        return function

    return register


def checked_copies(functions: Sequence[Any]) -> dict[Any, Callable[..., Any]]:
    """For kernels to call: by function, a copy that calls the others' copies.

    The lab compiles the originals without checks, and Numba knows a function in one way only.
    """
    spaces = {each.__module__: dict(each.__globals__) for each in functions}
    copies = {each: FunctionType(each.__code__, spaces[each.__module__]) for each in functions}
    for space in spaces.values():
        space |= {
            name: copies[each]
            for name, each in space.items()
            if isinstance(each, FunctionType) and each in copies
        }
    return {
        each: _numba.extending.register_jitable(_nrt=False, **_CHECKED)(copies[each])
        for each in copies
    }


def method_of(kind: type, name: str) -> Callable[[_F], _F]:
    """In kernels, the NamedTuple `kind` has the decorated function as a method."""

    def register(function: _F) -> _F:
        def find(self: Any) -> Any:
            return function if self.instance_class is kind else None

        options = {"jit_options": _CHECKED | {"_nrt": False}, "strict": False}
        _numba.extending.overload_method(_numba.types.BaseNamedTuple, name, **options)(find)
        return function

    return register


def _digest_of(names: dict[str, Any]) -> str:
    """Numba's cache watches a kernel's own file. Its name must show what that takes from others."""
    spaces = {names["__name__"]: names}
    for space in (unread := [names]):
        for module in map(inspect.getmodule, space.values()):
            if module and module.__name__.startswith("orbitmix") and module.__name__ not in spaces:
                spaces[module.__name__] = vars(module)
                unread.append(vars(module))
    digest = hashlib.sha256()
    for _, space in sorted(spaces.items()):
        constants = [value for value in space.values() if isinstance(value, int | float | bytes)]
        digest.update(Path(space["__file__"]).read_bytes() + repr(constants).encode())
    return digest.hexdigest()[:8]
