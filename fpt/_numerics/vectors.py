"""Sixteen floats as one value in a kernel, with NumPy's arithmetic.

Everything in the solvers of laws is known at the sixteen nodes of a Gauss rule. LLVM unrolls a loop so short and
leaves it scalar, and NumPy's own expressions would allocate. A value of this type stays in vector registers.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from .elementary import LN2_HIGH, LN2_LOW, ROUNDER, intrinsic

NODE_COUNT = 16
Vector = Any  # In annotations. The type exists only in compiled code.

_DOUBLES = ir.VectorType(ir.DoubleType(), NODE_COUNT)
_INTEGERS = ir.VectorType(ir.IntType(64), NODE_COUNT)
_FUSED = ("contract",)
# `exp` holds its argument within these, so that no product of its result is subnormal, which is slow.
_LEAST_EXPONENT, _GREATEST_EXPONENT = -600.0, 600.0
_EXP_DEGREE = 12


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Vector16")


_VECTOR = _VectorType()


@extending.register_model(_VectorType)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _constant(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * NODE_COUNT)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _VECTOR:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffled(builder, builder.insert_element(_constant(0.0), number, ir.IntType(32)(0)), [0] * NODE_COUNT)


def _call(builder: Any, name: str, vector: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{NODE_COUNT}f64"), [vector])


def _define_operator(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class _Template(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            is_numeric = all(kind == _VECTOR or isinstance(kind, types.Float | types.Integer) for kind in kinds)
            return signature(_VECTOR, *kinds) if _VECTOR in kinds and is_numeric else None

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = (_as_vector(context, builder, *pair) for pair in zip(values, call.args, strict=True))
        return getattr(builder, instruction)(left, right, flags=_FUSED)

    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        extending.lower_builtin(operation, *kinds)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _pointer(context: Any, builder: Any, array: Any, kind: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any) -> Any:
    """The first sixteen entries of a contiguous array."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, values[0], call.args[0]), align=8, typ=_DOUBLES)

    return _VECTOR(array), generate


@intrinsic
def store(_: Any, array: Any, value: Any) -> Any:
    """Write a vector, or sixteen times a number, to a contiguous array."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        vector = _as_vector(context, builder, values[1], call.args[1])
        builder.store(vector, _pointer(context, builder, values[0], call.args[0]), align=8)
        return context.get_dummy_value()

    return types.none(array, value), generate


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _VECTOR(number), lambda context, builder, call, values: _as_vector(context, builder, values[0], number)


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One entry."""
    return types.float64(vector, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    """The absolute values."""
    return _VECTOR(vector), lambda _, builder, __, values: _call(builder, "fabs", values[0])


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square roots."""
    return _VECTOR(vector), lambda _, builder, __, values: _call(builder, "sqrt", values[0])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


@intrinsic
def exp(_: Any, vector: Any) -> Any:
    """The exponentials, of arguments that are held within ±600."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

        x = _larger(builder, _constant(_LEAST_EXPONENT), _smaller(builder, _constant(_GREATEST_EXPONENT), values[0]))
        rounded = multiply_add(x, _constant(1 / math.log(2)), _constant(ROUNDER))
        doublings = builder.fsub(rounded, _constant(ROUNDER))
        rest = multiply_add(doublings, _constant(-LN2_LOW), multiply_add(doublings, _constant(-LN2_HIGH), x))
        value = _constant(1 / math.factorial(_EXP_DEGREE))
        for power in range(_EXP_DEGREE - 1, -1, -1):
            value = multiply_add(value, rest, _constant(1 / math.factorial(power)))
        exponent = builder.shl(builder.bitcast(rounded, _INTEGERS), ir.Constant(_INTEGERS, [52] * NODE_COUNT))
        one = builder.bitcast(_constant(1.0), _INTEGERS)
        return builder.fmul(value, builder.bitcast(builder.add(one, exponent), _DOUBLES))

    return _VECTOR(vector), generate


@intrinsic
def where_below(_: Any, vector: Any, limit: Any, otherwise: Any) -> Any:
    """The entries that are below a limit, and `otherwise` in place of the rest."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        entries, bound, other = (_as_vector(context, builder, *pair) for pair in zip(values, call.args, strict=True))
        return builder.select(builder.fcmp_ordered("<", entries, bound), entries, other)

    return _VECTOR(vector, limit, otherwise), generate


def _reduced(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    size = NODE_COUNT
    while size > 1:
        size //= 2
        halves = (_shuffled(builder, vector, list(range(first, first + size))) for first in (0, size))
        vector = combine(builder, *halves)
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the entries."""
    return types.float64(vector), lambda _, builder, __, values: _reduced(builder, values[0], ir.IRBuilder.fadd)


@intrinsic
def greatest(_: Any, vector: Any) -> Any:
    """The greatest entry."""
    return types.float64(vector), lambda _, builder, __, values: _reduced(builder, values[0], _larger)


@intrinsic
def least(_: Any, vector: Any) -> Any:
    """The least entry."""
    return types.float64(vector), lambda _, builder, __, values: _reduced(builder, values[0], _smaller)
