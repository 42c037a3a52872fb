"""Risks as shares of `miss` in 16 bits, so that few instructions decide a whole window of them.

A share is kept as the upper half of a single float, rounded up by less than 1%. Shares then compare as integers.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..._numerics.elementary import ROUNDER, bits_of, fma, intrinsic, larger, smaller
from ..._numerics.jit import inlined
from ..._numerics.masks import INDEX, WINDOW, WORD, shuffled, window_at

SHARE_BITS = 16
_FRACTION_BITS = 7
_OCTAVE = 1 << _FRACTION_BITS
WHOLE_SHARE = 127 * _OCTAVE  # All of `miss`, which is never dropped. Larger risks are kept as this.
OUTSIDE_SHARE = WHOLE_SHARE + _OCTAVE  # Marks an interval whose right end is outside.
_LEAST_RATIO = 1e-30  # A single float holds it in full.
_FLOAT_SHIFT = 52 - _FRACTION_BITS
_FLOAT_BIAS = 1023 * _OCTAVE - WHOLE_SHARE
_A_UNIT_OF_EXPONENT = _OCTAVE / math.log(2.0)


@inlined
def share_below(ratio: float) -> int:
    """The largest share that is no more than this ratio to `miss`. It is negative if there is none."""
    return larger((bits_of(ratio) >> _FLOAT_SHIFT) - _FLOAT_BIAS, -1)


@inlined
def share_above(ratio: float, is_inside: bool) -> int:
    """The share of a child whose risk is this ratio to `miss`."""
    share = (bits_of(smaller(larger(ratio, _LEAST_RATIO), 1.0)) >> _FLOAT_SHIFT) - (_FLOAT_BIAS - 1)
    return share if is_inside else OUTSIDE_SHARE


@inlined
def share_scale(factor: float, confidence: float) -> tuple[float, float]:
    """What `share_at` needs for ratios of factor · exp(−exponent), with exponents of confidence² / 2 at most."""
    top = WHOLE_SHARE + _A_UNIT_OF_EXPONENT * math.log(factor) + 1.0  # It is rounded twice, by a half at most.
    return top + ROUNDER, top - _A_UNIT_OF_EXPONENT * 0.5 * confidence * confidence + ROUNDER


@inlined
def share_at(gaps: float, steepness: float, scale: tuple[float, float], is_inside: bool) -> int:
    """The share of a child, in the low bits, for the exponent steepness · gaps.

    Read as a float, a multiple of the logarithm gives the chord of the exponential between two powers of 2.
    """
    share = larger(fma(gaps, -_A_UNIT_OF_EXPONENT * steepness, scale[0]), scale[1])
    return bits_of(smaller(share, WHOLE_SHARE + ROUNDER) if is_inside else OUTSIDE_SHARE + ROUNDER)


@inlined
def paired(left: int, right: int) -> np.int32:
    """The shares of two halves as one entry of `Workspace.share_pairs`."""
    return np.int32(left | right << SHARE_BITS)


@intrinsic
def sum_of_shares(_: Any, shares: Any, index: Any, mask: Any) -> Any:
    """The sum of those shares of a window whose bits are set, as a ratio to `miss`. The order is always the same."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = window_at(context, builder, shares, arguments[0], arguments[1])
        is_set = builder.bitcast(arguments[2], ir.VectorType(ir.IntType(1), WORD.width))
        pairs = builder.bitcast(builder.select(is_set, window, window.type(None)), ir.VectorType(INDEX, WINDOW))
        lefts = builder.shl(pairs, pairs.type([SHARE_BITS] * WINDOW))
        rights = builder.and_(pairs, pairs.type([-1 << SHARE_BITS] * WINDOW))
        total = builder.fadd(
            *(builder.bitcast(side, ir.VectorType(ir.FloatType(), WINDOW)) for side in (lefts, rights))
        )
        while (half := total.type.count // 2) > 0:
            total = builder.fadd(*(shuffled(builder, total, total, range(first, first + half)) for first in (0, half)))
        return builder.extract_element(total, INDEX(0))

    return types.float32(shares, types.int64, types.int64), generate
