"""Vectors of eight doubles for Numba, which LLVM lowers to whatever the processor has.

Numba vectorises a simple loop by itself, but keeps nothing in registers from one loop to the next.
Arithmetic here takes floats and vectors alike, and spreads a float across a vector that it meets.
Arrays must be contiguous. They are indexed as if flat, and without a check of bounds.

Numba's cache does not notice changes to this file: after one, touch `pir.py`.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

import numba.extending
from llvmlite import ir
from numba.core import cgutils

WIDTH = 8

Vector = Any
Square = tuple[Vector, ...]
"""Eight vectors."""

_numba = cast(Any, numba)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _numba.extending.intrinsic
_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


class _VectorType(_numba.types.Type):  # type: ignore[misc,name-defined]
    pass


_VECTOR = _VectorType("orbitmix_vector")
_SQUARE = _numba.types.UniTuple(_VECTOR, WIDTH)
_numba.extending.register_model(_VectorType)(
    lambda models, kind: _numba.extending.models.PrimitiveModel(models, kind, _DOUBLES)
)


def _shuffle(builder: Any, a: Any, b: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(places))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    first = builder.insert_element(_DOUBLES(None), value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, [0] * WIDTH)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def result_type(a: Any, b: Any) -> Any:
        return _VECTOR if a == _VECTOR and b in (_VECTOR, numba.float64) else None

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in values))

    _numba.extending.type_callable(operation)(lambda _context: result_type)
    for other in _VECTOR, numba.float64:
        _numba.extending.lower_builtin(operation, _VECTOR, other)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _call(builder: Any, name: str, result: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    declare = cast(Any, cgutils).get_or_insert_function
    return builder.call(declare(builder.module, kind, name), values)


def _llvm_function(name: str, *kinds: Any) -> Any:
    wide = _VECTOR in kinds

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        values = [_spread(builder, value) if wide else value for value in values]
        overload = f"v{WIDTH}f64" if wide else "f64"
        return _call(builder, f"llvm.{name}.{overload}", values[0].type, values)

    floats = (kind if kind == _VECTOR else numba.float64 for kind in kinds)
    return (_VECTOR if wide else numba.float64)(*floats), lower


@_intrinsic
def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _llvm_function("fma", a, b, c)


@_intrinsic
def rint(_context: Any, a: Any) -> Any:
    return _llvm_function("rint", a)


def _pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """To the vector in the array and at the index that are a call's first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), WIDTH)
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@_intrinsic
def load(_context: Any, array: Any, _at: Any) -> Any:
    """Eight doubles, or eight 32-bit integers as doubles."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_pointer(context, builder, signature, values), align=4)
        return vector if vector.type == _DOUBLES else builder.sitofp(vector, _DOUBLES)

    return _VECTOR(array, numba.intp), lower


@_intrinsic
def store(_context: Any, array: Any, _at: Any, _vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=8)

    return numba.void(array, numba.intp, _VECTOR), lower


@_intrinsic
def prefetch(_context: Any, array: Any, _at: Any) -> Any:
    """Has a cache line fetched meanwhile. An index past the end does no harm."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        line = builder.bitcast(_pointer(context, builder, signature, values), cgutils.voidptr_t)
        read, keep, data = map(ir.IntType(32), (0, 2, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [line, read, keep, data])

    return numba.void(array, numba.intp), lower


@_intrinsic
def zero(_context: Any) -> Any:
    return _VECTOR(), lambda *_: _DOUBLES([0.0] * WIDTH)


@_intrinsic
def transpose(_context: Any, _square: Any) -> Any:
    def lower(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        rows, half = [builder.extract_value(values[0], row) for row in range(WIDTH)], WIDTH // 2
        zipped = [place + side for place in range(WIDTH) for side in (0, WIDTH)]
        for _ in range(half.bit_length()):
            rows = [
                _shuffle(builder, rows[row], rows[row + half], places)
                for row in range(half)
                for places in (zipped[:WIDTH], zipped[WIDTH:])
            ]
        return context.make_tuple(builder, _SQUARE, rows)

    return _SQUARE(_SQUARE), lower
