"""Sixteen numbers at a time, with one bit of an integer for each, so that a loop can decide them without a branch.

numba has no vector types, so these are written in LLVM's own language. They name no instruction of any processor. An
array must be contiguous, and have room for a whole window from each index that is used.
"""

from typing import Any

from llvmlite import ir
from numba import types

from ..._numerics.elementary import intrinsic

WINDOW = 16

_WORD, _INDEX = ir.IntType(64), ir.IntType(32)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [index]), ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer()
    )


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int = WINDOW) -> Any:
    return builder.load(_pointer(context, builder, kind, array, index, lanes), align=1)


def _lanes(builder: Any, vector: Any, order: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(order)), list(order)))


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), ir.Undefined), value, _INDEX(0))
    return _lanes(builder, single, [0] * lanes)


def _comparison(operator: str, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = _load(context, builder, array, arguments[0], arguments[1])
        compare = builder.fcmp_ordered if isinstance(array.dtype, types.Float) else builder.icmp_signed
        holds = compare(operator, window, _repeated(builder, arguments[2], WINDOW))
        return builder.zext(builder.bitcast(holds, ir.IntType(WINDOW)), _WORD)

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
def masked_sum(_: Any, array: Any, index: Any, other_index: Any, mask: Any, other_mask: Any) -> Any:
    """The sum of those floats of two windows whose bits are set, always added in the same order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, parts = ir.Constant(ir.VectorType(_WORD, WINDOW), [1 << k for k in range(WINDOW)]), []
        for start, chosen in zip(arguments[1:3], arguments[3:], strict=True):
            window = _load(context, builder, array, arguments[0], start)
            is_set = builder.icmp_signed("==", builder.and_(_repeated(builder, chosen, WINDOW), bits), bits)
            parts.append(builder.select(is_set, window, ir.Constant(window.type, None)))
        total = builder.fadd(*parts)
        while (half := total.type.count // 2) > 0:
            total = builder.fadd(_lanes(builder, total, range(half)), _lanes(builder, total, range(half, 2 * half)))
        return builder.extract_element(total, _INDEX(0))

    return types.float64(array, *[types.int64] * 4), generate


@intrinsic
def store_shifted(_: Any, target: Any, index: Any, source: Any, start: Any, shift: Any) -> Any:
    """target[index + k] = source[start + k] + shift, for half a window of 32-bit integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = WINDOW // 2
        values = _load(context, builder, source, arguments[2], arguments[3], lanes)
        values = builder.add(values, _repeated(builder, builder.trunc(arguments[4], _INDEX), lanes))
        builder.store(values, _pointer(context, builder, target, arguments[0], arguments[1], lanes), align=1)
        return context.get_dummy_value()

    return types.none(target, types.int64, source, types.int64, types.int64), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The index of the lowest bit that is set. There must be one."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    """How many bits are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])
