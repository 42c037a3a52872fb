"""Polynomials in x on [−1, 1], known by their values at sixteen Gauss points, and tests of whether those suffice."""

import math

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._boundaries import Floats
from ..._numerics.jit import deferred, inlined
from ..._numerics.polynomials import chebyshev_transform
from ..._numerics.vectors import (
    NODE_COUNT,
    Vector,
    filled,
    greatest,
    lane,
    least,
    load,
    magnitude,
    store,
    total,
    where_below,
)

NODES, WEIGHTS = legendre.leggauss(NODE_COUNT)
FRACTIONS = 0.5 * (1 + NODES)
LAST = NODE_COUNT - 1

# Row k of each matrix is what entry k of its argument contributes.
TO_SERIES = np.ascontiguousarray(chebyshev_transform(NODES).T)
SERIES_FROM_VALUES = np.ascontiguousarray(TO_SERIES.T)
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, LAST - k)) for k in range(NODE_COUNT)])
_TO_INTEGRAL = np.ascontiguousarray(chebyshev.chebint(TO_SERIES, lbnd=-1, axis=1) @ chebyshev.chebvander(NODES, 16).T)
_INVERSE_POWERS = 1 / np.arange(1.0, NODE_COUNT + 1)

# The error of a partial integral, over `tail_of` times the length. That of T₁₆ is a fifteenth of its height at most.
ERROR_FOR_TAIL = 0.05
# A term this many e-folds below the sum is lost in its rounding.
NEGLIGIBLE_EXPONENT = -36.0
# An exponent that may peak by more than this between the nodes is not resolved by them.
_MOST_HIDDEN_RISE = 3.0
# With terms that fall geometrically, Gauss's error is the share of the last terms to the power 32 / 14. At the shares
# that matter, about 5e-6, that is its square times this.
_GAUSS_GAIN = 0.03
# An exponent is worth taking out of a function if it spans more than this, and is itself a polynomial to this share.
_LEAST_ENVELOPE_RANGE = 3.0
_ROUGHEST_ENVELOPE = 1e-4


@deferred
def _applied(matrix: Floats, values: Vector) -> Vector:
    result = filled(0.0)
    for k in range(NODE_COUNT):
        result = result + load(matrix[k]) * lane(values, k)
    return result


@deferred
def powers_of(values: Vector) -> Vector:
    """The coefficients of 1, x, x², ... Going by way of Chebyshev's series keeps their rounding harmless."""
    return _applied(_TO_POWERS, _applied(TO_SERIES, values))


@deferred
def integral_of(values: Vector) -> Vector:
    """The integral from −1 to each node."""
    return _applied(_TO_INTEGRAL, values)


@deferred
def integral_powers_of(values: Vector) -> Vector:
    """The coefficients of x, x², ... in the integral."""
    return powers_of(values) * load(_INVERSE_POWERS)


@inlined
def gauss_sum(values: Vector) -> float:
    """The integral from −1 to 1."""
    return total(values * load(WEIGHTS))


@inlined
def tail_of(values: Vector) -> float:
    """The size of the last two terms of Chebyshev's series, which exceeds the error of interpolation."""
    return abs(total(values * load(SERIES_FROM_VALUES[LAST]))) + abs(total(values * load(SERIES_FROM_VALUES[LAST - 1])))


@inlined
def values_at(powers: Floats, x: Vector) -> Vector:
    """Horner's rule at sixteen points."""
    value = filled(powers[LAST])
    for k in range(LAST - 1, -1, -1):
        value = value * x + powers[k]
    return value


@deferred
def derivatives_at(powers: Floats, x: float) -> tuple[float, float, float]:
    """The value, the slope and the second derivative at one point."""
    value = slope = half_curvature = 0.0
    for k in range(LAST, -1, -1):
        half_curvature = half_curvature * x + slope
        slope = slope * x + value
        value = value * x + powers[k]
    return value, slope, 2.0 * half_curvature


@inlined
def secants_at(integral_powers: Floats, anchor: float, x: Vector) -> Vector:
    """(P(anchor) − P(x)) / (anchor − x), by synthetic division, which loses no digits as x nears the anchor."""
    coefficient = integral_powers[LAST]
    value = filled(coefficient)
    for k in range(LAST - 1, -1, -1):
        coefficient = coefficient * anchor + integral_powers[k]
        value = value * x + coefficient
    return value


@deferred
def possible_peak(exponents: Vector) -> float:
    """How high a concave function may rise between the nodes or past them, from its three highest values."""
    first = greatest(exponents)
    rest = where_below(exponents, first, -math.inf)
    third = greatest(where_below(rest, greatest(rest), -math.inf))
    return first if third == -math.inf else first + 0.25 * (first - third)


@inlined
def is_integrable(exponents: Vector, values: Vector, tolerance: float) -> bool:
    """Whether `gauss_sum(values)` is within the tolerance. The exponents show a spike that the values miss."""
    top = greatest(exponents)
    if top - least(exponents) > 4.0 * _MOST_HIDDEN_RISE:
        peak = possible_peak(exponents)
        if peak > top + _MOST_HIDDEN_RISE and peak > NEGLIGIBLE_EXPONENT:
            return False
    tail = tail_of(values)
    return tail <= tolerance or _GAUSS_GAIN * tail * (tail / gauss_sum(magnitude(values))) <= tolerance


@deferred
def envelope_of(exponents: Vector) -> tuple[Vector, float]:
    """The exponent to take out of a function whose size is exp(exponents), and the error of interpolating it."""
    top = greatest(exponents)
    span = top - least(exponents)
    tail = tail_of(exponents - top)
    if span > _LEAST_ENVELOPE_RANGE and tail < _ROUGHEST_ENVELOPE * span:
        return exponents, tail
    return filled(top), 0.0


@deferred
def store_curve(curve: Floats, envelope: Vector, factor: Vector) -> None:
    """Keep exp(envelope) · factor as two rows of powers."""
    top = greatest(envelope)
    store(curve[0], powers_of(envelope - top))
    curve[0, 0] += top
    store(curve[1], powers_of(factor))


@deferred
def log_sum(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    top = max(first, second)
    return top if top == -math.inf else top + math.log1p(math.exp(-abs(first - second)))
