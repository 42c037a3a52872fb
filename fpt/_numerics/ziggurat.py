"""Normals by the ziggurat of Marsaglia and Tsang: layers of equal area cover the density, and a point falls in one.

Nearly every point lies under the next layer too, and is taken at the cost of one product.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .elementary import FRACTION_BITS, intrinsic, unit_fraction
from .jit import inlined
from .masks import WINDOW, WORD, call_named, repeated, shuffled, vector_at

_LAYERS = 1024
# Where the tail starts, for the last layer to end at the top of the density.
TAIL_START = 4.038849846109504


def _layers() -> tuple[np.ndarray, np.ndarray]:
    """Each layer's half-width, and the height of its floor. Layer 0 is widened to stand for the tail too."""
    height = math.exp(-0.5 * TAIL_START**2)
    area = TAIL_START * height + math.sqrt(0.5 * math.pi) * math.erfc(TAIL_START / math.sqrt(2.0))
    widths, floors = [area / height, TAIL_START], [0.0, height]
    while len(widths) < _LAYERS:
        floors.append(floors[-1] + area / widths[-1])
        widths.append(math.sqrt(-2.0 * math.log(floors[-1])))
    return np.array([*widths, 0.0]), np.array([*floors, 1.0])


WIDTHS, FLOORS = _layers()


@inlined
def layer_of(bits: int) -> np.uint64:
    """The low bits of a word pick the layer, and the high 52 the place along it."""
    return np.uint64(bits & (_LAYERS - 1))


@inlined
def fraction_of(bits: int) -> float:
    """A uniform number in (0, 1), from the high bits of a word."""
    return unit_fraction((bits >> 12) & FRACTION_BITS)


@inlined
def point_of(bits: int) -> float:
    """The abscissa that a word picks."""
    return (2.0 * fraction_of(bits) - 1.0) * WIDTHS[layer_of(bits)]


@inlined
def is_in_core(bits: int, point: float) -> bool:
    """Whether the point is under the density at any height of its layer."""
    return abs(point) < WIDTHS[layer_of(bits) + np.uint64(1)]


@intrinsic
def take_points(_: Any, words: Any, start: Any, widths: Any) -> Any:
    """Turn a window of words into their points, as `point_of` does. Returns a bit for each that is not in the core.

    One load fetches the widths of a layer and of the next, which the compiler does not see by itself.
    """
    real = ir.DoubleType()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def at(position: int, index: Any, vector: Any) -> Any:
            return vector_at(context, builder, signature.args[position], arguments[position], index, vector)

        def widths_of(index: Any) -> Any:
            word = builder.extract_element(builder.load(at(0, index, ir.VectorType(WORD, 1)), align=1), WORD(0))
            return builder.load(at(2, builder.and_(word, WORD(_LAYERS - 1)), ir.VectorType(real, 2)), align=1)

        def four(value: Any) -> Any:
            return repeated(builder, value, 4)

        rejected = WORD(0)
        for first in range(0, WINDOW, 4):
            indices = [builder.add(arguments[1], WORD(first + k)) for k in range(4)]
            even, odd = (shuffled(builder, widths_of(indices[k]), widths_of(indices[k + 2]), range(4)) for k in (0, 1))
            width, core = (shuffled(builder, even, odd, (k, k + 4, k + 2, k + 6)) for k in range(2))
            bits = builder.lshr(builder.load(at(0, indices[0], ir.VectorType(WORD, 4)), align=1), four(WORD(12)))
            above_one = builder.bitcast(builder.or_(bits, builder.bitcast(four(real(1.0)), bits.type)), width.type)
            fraction = builder.fsub(above_one, four(real(1.0 - 2.0**-53)))
            point = builder.fmul(builder.fsub(builder.fadd(fraction, fraction), four(real(1.0))), width)
            builder.store(point, at(0, indices[0], point.type), align=1)
            is_out = builder.fcmp_ordered(">=", call_named(builder, "llvm.fabs.v4f64", point), core)
            mask = builder.zext(builder.bitcast(is_out, ir.IntType(4)), WORD)
            rejected = builder.or_(rejected, builder.shl(mask, WORD(first)))
        return rejected

    return types.int64(words, types.int64, widths), generate


@inlined
def is_in_wedge(bits: int, point: float, height_bits: int) -> bool:
    """Whether the point is under the density at the height that another word picks."""
    floor, ceiling = FLOORS[layer_of(bits)], FLOORS[layer_of(bits) + np.uint64(1)]
    return floor + fraction_of(height_bits) * (ceiling - floor) < math.exp(-0.5 * point * point)


@inlined
def tail_point(bits: int, height_bits: int) -> float:
    """A normal beyond TAIL_START, or 0 if these words are rejected."""
    excess = -math.log(fraction_of(bits)) / TAIL_START
    return TAIL_START + excess if -2.0 * math.log(fraction_of(height_bits)) > excess * excess else 0.0
