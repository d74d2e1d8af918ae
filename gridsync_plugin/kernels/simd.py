"""Teaches numba a row of floats that it keeps in vector registers.

A kernel then reads as it would for one scenario. Loops across scenarios, which the compiler
must vectorise by itself, take twice as long: it cannot tell that two rows do not overlap.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from .branch_equations import clipped, square_root

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _RowType(types.Type):
    pass


_ROW = _RowType("gridsync_row")


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def groups(array: Any) -> Any:
    """Yield the first column of each row of scenarios, or only None for an array of one axis.

    `load` and `store` then work on plain floats, and the same kernel serves a single solve.
    """


# numba wants the same signature, annotations included, on both sides of an overload.
overload(groups)(
    lambda array: (
        (lambda array: (None,))
        if array.ndim == 1
        else (lambda array: range(0, array.shape[1], WIDTH))
    )
)


def _spread(builder: Any, value: Any, kind: Any = _VECTOR) -> Any:
    if value.type == kind:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    return builder.shuffle_vector(first, first, everywhere)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    place = [
        context.cast(builder, arguments[axis], signature.args[axis], types.intp)
        for axis in range(1, 1 + kind.ndim)
    ]
    array = context.make_array(kind)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, place)
    return pointer if kind.ndim == 1 else builder.bitcast(pointer, _VECTOR.as_pointer())


def _fits(array: Any, column: Any) -> bool:
    is_row = array.ndim == 2 and array.layout == "C" and column != types.none
    return array.dtype == types.float64 and (array.ndim == 1 or is_row)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Read `WIDTH` scenarios from a column on. An array of one axis holds for all of them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=8)
        return value if column == types.none else _spread(builder, value)

    kind = types.float64 if column == types.none else _ROW
    return (kind(array, row, column), generate) if _fits(array, column) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    is_sound = _fits(array, column) and value == (types.float64 if array.ndim == 1 else _ROW)
    return (types.void(array, row, column, value), generate) if is_sound else None


@intrinsic(prefer_literal=True)
def row_of(_: Any, table: Any, row: Any, length: Any) -> Any:
    """Read a table's row as a tuple. A view of it would be reference-counted."""
    kind = types.UniTuple(table.dtype, length.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        places = ([arguments[1], arguments[1].type(column)] for column in range(len(kind)))
        pointers = (cgutils.get_item_pointer(context, builder, table, array, at) for at in places)
        return context.make_tuple(builder, kind, [builder.load(each) for each in pointers])

    return kind(table, types.intp, length), generate


@intrinsic
def all_under(_: Any, value: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_under = builder.fcmp_ordered(
            "<", arguments[0], _spread(builder, arguments[1], arguments[0].type)
        )
        if value != _ROW:
            return is_under
        bits = builder.bitcast(is_under, ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return types.boolean(value, types.float64), generate


def _define(function: Any, count: int, generate: Callable[..., Any]) -> None:
    """Give a function a meaning for rows. Plain floats among its arguments are spread."""

    def result(*kinds: Any) -> Any:
        return _ROW if _ROW in kinds and set(kinds) <= {_ROW, types.float64} else None

    # numba reads the typer's signature, so it cannot take *arguments.
    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    typers[4] = lambda a, b, c, d: result(a, b, c, d)
    type_callable(function)(lambda _: typers[count])

    def lower(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return generate(builder, *(_spread(builder, each) for each in arguments))

    lower_builtin(function, _ROW, *[types.Any] * (count - 1))(lower)
    if count == 2:
        lower_builtin(function, types.float64, _ROW)(lower)


def if_greater(first: Any, second: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose by scenario. Only compiled code can call this."""


def rounded(value: Any) -> Any:
    """Round to a whole number. Only compiled code can call this."""


def _if_greater(builder: Any, first: Any, second: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), chosen, otherwise)


def _clip(builder: Any, value: Any, limit: Any) -> Any:
    value, least = _if_greater(builder, value, limit, limit, value), builder.fneg(limit)
    return _if_greater(builder, least, value, least, value)


def _llvm(name: str) -> Callable[[Any, Any], Any]:
    def generate(builder: Any, value: Any) -> Any:
        kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, full_name), [value]
        )

    return generate


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


overload(clipped)(
    lambda value, limit: (
        (lambda value, limit: min(max(value, -limit), limit)) if value == types.float64 else None
    )
)
overload(square_root)(
    lambda value: (lambda value: math.sqrt(value)) if value == types.float64 else None
)
overload(rounded)(lambda value: (lambda value: np.rint(value)) if value == types.float64 else None)
overload(if_greater)(
    lambda a, b, c, d: (lambda a, b, c, d: c if a > b else d) if a == types.float64 else None
)
_define(rounded, 1, _llvm("rint"))
_define(operator.add, 2, _arithmetic("fadd"))
_define(operator.sub, 2, _arithmetic("fsub"))
_define(operator.mul, 2, _arithmetic("fmul"))
_define(operator.truediv, 2, _arithmetic("fdiv"))
_define(abs, 1, _llvm("fabs"))
_define(square_root, 1, _llvm("sqrt"))
_define(clipped, 2, _clip)
_define(if_greater, 4, _if_greater)
