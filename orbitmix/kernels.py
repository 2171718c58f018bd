"""Compiles kernels with Numba, and lets them call C. Importing this takes half a second."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

_F = TypeVar("_F", bound=Callable[..., Any])
_numba = cast(Any, numba)


def compile_cached(function: _F, *signature: Any, **options: Any) -> _F:
    """With a signature it compiles at once, and otherwise at the first call."""
    options["error_model"] = "numpy"
    try:
        return cast(_F, _numba.njit(*signature, cache=True, **options)(function))
    except (RuntimeError, OSError):  # There is nowhere to keep the cache.
        return cast(_F, _numba.njit(*signature, **options)(function))


def checked(*examples: Any) -> Callable[[_F], _F]:
    """A kernel that meets bytes from the network: it checks every index, and cannot allocate.

    It takes arguments of the types that `examples` have. With none, only kernels can call it.
    """
    options = {"boundscheck": True, "_nrt": False, "no_cfunc_wrapper": True}
    if not examples:
        return cast(
            Callable[[_F], _F], _numba.extending.register_jitable(forceinline=True, **options)
        )
    types = tuple(map(_numba.typeof, examples))

    def compile_now(function: Any) -> Any:
        # Not by the dispatcher, which takes longer over the types than a kernel over a packet.
        return compile_cached(function, types, **options).get_overload(types)

    return compile_now


def c_function(name: str, arguments: int, library: str | None = None) -> Callable[..., int]:
    """For kernels: a function of `library`, or of libc, that takes words and gives an int."""
    address = ctypes.cast(getattr(ctypes.CDLL(library), name), ctypes.c_void_p).value
    llvmlite.binding.add_symbol(f"orbitmix_{name}", address)
    signature = _numba.intc(*[_numba.intp] * arguments)
    return cast(Callable[..., int], _numba.types.ExternalFunction(f"orbitmix_{name}", signature))


@checked()
def address(array: Any) -> int:
    """Of a contiguous array, for a C function."""
    return int(array.ctypes.data)
