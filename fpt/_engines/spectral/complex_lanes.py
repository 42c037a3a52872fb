"""Eight complex numbers in one vector of a kernel: the real parts, and then the imaginary parts."""

from typing import Any

import numpy as np
from llvmlite import ir

from ..._numerics.elementary import intrinsic
from ..._numerics.jit import inlined
from ..._numerics.vectors import Vector, load, magnitude
from .radau import LANES, PAIRS

_REAL, _IMAGINARY = list(range(PAIRS)), list(range(PAIRS, LANES))
_NEGATED_IMAGINARY = [LANES + index for index in _IMAGINARY]
ONE = np.repeat([1.0, 0.0], PAIRS)


def _rearranged(kind: Any, lanes: list[int]) -> Any:
    """The signature and the code that pick some lanes. Those from `LANES` on are the lanes of the negated vector."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes)
        return builder.shuffle_vector(values[0], builder.fneg(values[0]), mask)

    return kind(kind), generate


@intrinsic
def _real_twice(_: Any, vector: Any) -> Any:
    return _rearranged(vector, _REAL + _REAL)


@intrinsic
def _imaginary_twice(_: Any, vector: Any) -> Any:
    return _rearranged(vector, _IMAGINARY + _IMAGINARY)


@intrinsic
def _times_i(_: Any, vector: Any) -> Any:
    return _rearranged(vector, _NEGATED_IMAGINARY + _REAL)


@intrinsic
def _conjugate(_: Any, vector: Any) -> Any:
    return _rearranged(vector, _REAL + _NEGATED_IMAGINARY)


@inlined
def real(number: float) -> Vector:
    """One real number, eight times."""
    return load(ONE) * number


@inlined
def product(first: Vector, second: Vector) -> Vector:
    return _real_twice(first) * second + _imaginary_twice(first) * _times_i(second)


@inlined
def less_product(value: Vector, first: Vector, second: Vector) -> Vector:
    """value − first · second, in two fused operations."""
    return value - _real_twice(first) * second - _imaginary_twice(first) * _times_i(second)


@inlined
def reciprocal(vector: Vector) -> Vector:
    """It scales first, since the square of a pivot may overflow."""
    scale = 1.0 / (magnitude(_real_twice(vector)) + magnitude(_imaginary_twice(vector)))
    scaled = vector * scale
    squares = scaled * scaled
    return _conjugate(scaled) * scale / (_real_twice(squares) + _imaginary_twice(squares))
