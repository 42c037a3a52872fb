"""A window of numbers at a time, with one bit of an integer for each, so that a loop can decide them without a branch.

numba has no vector types, so these are written in LLVM's own language. They name no instruction of any processor. An
array must be contiguous, and have room for a whole window from each index that is used.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .elementary import intrinsic

WINDOW = 32  # Numbers of 64 bits. A window of shorter ones has twice as many.

WORD, INDEX = ir.IntType(64), ir.IntType(32)


def vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    """A pointer to a vector of this type at array[index]."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    """These lanes of two vectors, which are numbered as one."""
    lanes = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(lanes)), lanes))


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with one value in all its lanes."""
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), ir.Undefined), value, INDEX(0))
    return shuffled(builder, single, single, [0] * lanes)


def call_named(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, whose result has the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def window_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """The window from array[index] on, as a vector."""
    vector = ir.VectorType(context.get_data_type(kind.dtype), WINDOW if kind.dtype.bitwidth == 64 else 2 * WINDOW)
    return builder.load(vector_at(context, builder, kind, array, index, vector), align=1)


def _comparison(operator: str, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = window_at(context, builder, array, arguments[0], arguments[1])
        compare = builder.fcmp_ordered if isinstance(array.dtype, types.Float) else builder.icmp_signed
        holds = compare(operator, window, repeated(builder, arguments[2], window.type.count))
        return builder.zext(builder.bitcast(holds, ir.IntType(window.type.count)), WORD)

    return types.int64(array, types.int64, array.dtype), generate


@intrinsic
def mask_above(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Bit k says whether array[index + k] > value."""
    return _comparison(">", array)


@intrinsic
def mask_below(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Bit k says whether array[index + k] < value."""
    return _comparison("<", array)


@intrinsic
def mask_rising(_: Any, array: Any, index: Any) -> Any:
    """Bit k says whether array[index + k] < array[index + k + 1], for integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        here, after = (
            window_at(context, builder, array, arguments[0], builder.add(arguments[1], WORD(k))) for k in (0, 1)
        )
        return builder.zext(builder.bitcast(builder.icmp_signed("<", here, after), ir.IntType(here.type.count)), WORD)

    return types.int64(array, types.int64), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The index of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])
