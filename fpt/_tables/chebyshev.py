"""Polynomials on pieces of time, known by their values at Chebyshev points. A piece has the variable x in [−1, 1]."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._boundaries import Floats, TimeFunction
from .._numerics.elementary import EPSILON, HUGE
from .._numerics.polynomials import chebyshev_transform

DEGREE = 8
# A piece is too short to cut below so many roundings of its time or, near time 0, below this share of the span.
_SLIVER_ROUNDINGS, _SLIVER_SHARE = 256, 2.0**-70
# The share of the span that stands for "just after time 0".
_JUST_AFTER_ZERO = 2.0**-200


class Rule(NamedTuple):
    """The nodes, and the matrices that act on values there."""

    nodes: Floats
    to_series: Floats
    series_to_powers: Floats
    integrate: Floats  # From the start of a piece of length 1 to each node.


@cache
def rule(degree: int) -> Rule:
    """The rule with degree + 1 points, the ends included."""
    nodes = chebyshev.chebpts2(degree + 1)
    to_series = chebyshev_transform(nodes)
    to_powers = np.zeros((degree + 1, degree + 1))
    for k in range(degree + 1):
        to_powers[: k + 1, k] = chebyshev.cheb2poly(np.eye(k + 1)[k])
    integrate = 0.5 * chebyshev.chebvander(nodes, degree + 1) @ chebyshev.chebint(to_series, lbnd=-1)
    integrate[0] = 0.0
    return Rule(nodes=nodes, to_series=to_series, series_to_powers=to_powers, integrate=integrate)


def is_sliver(start: Floats, end: Floats, span: float) -> np.ndarray:
    """Whether a piece is too short to cut. A function counts as constant there, which is how a jump gets located."""
    return end - start <= np.maximum(_SLIVER_ROUNDINGS * EPSILON * end, span * _SLIVER_SHARE)


def node_times(start: Floats, end: Floats, degree: int, span: float) -> Floats:
    """The nodes of each piece, shape (pieces, degree + 1), just inside it so that a jump at its end goes unseen."""
    times = start[:, None] + (end - start)[:, None] * (0.5 + 0.5 * rule(degree).nodes)
    times[:, 0] = np.maximum(start * (1 + EPSILON), span * _JUST_AFTER_ZERO)
    times[:, -1] = end * (1 - EPSILON)
    slivers = is_sliver(start, end, span)
    if slivers.any():
        times[slivers] = times[slivers, -1:]
    return times


def sample(function: TimeFunction, times: Floats) -> Floats:
    """The values at an array of times of any shape, with infinity as HUGE."""
    values = function(times.ravel()).reshape(times.shape + function.shape)
    return np.minimum(np.maximum(values, -HUGE), HUGE) if function.infinite else values


def apply(matrix: Floats, values: Floats) -> Floats:
    """Apply a matrix along the node axis of values with shape (pieces, nodes, ...)."""
    if values.shape[2:] in ((), (1,)):
        return (values.reshape(values.shape[:2]) @ matrix.T).reshape(len(values), len(matrix), *values.shape[2:])
    # What tensordot gives, with less overhead.
    by_node = values.swapaxes(0, 1)
    columns = by_node.reshape(len(by_node), math.prod(by_node.shape[1:]))
    return np.dot(matrix, columns).reshape(len(matrix), *by_node.shape[1:]).swapaxes(0, 1)


def series(values: Floats) -> Floats:
    """Chebyshev coefficients from values at the nodes. Those of a constant are exact."""
    coefficients = apply(rule(values.shape[1] - 1).to_series, values - values[:, :1])
    coefficients[:, 0] += values[:, 0]
    return coefficients


def powers(values: Floats) -> Floats:
    """Coefficients of 1, x, x², ... from values at the nodes."""
    return np.ascontiguousarray(apply(rule(values.shape[1] - 1).series_to_powers, series(values)))


def subdivide(knots: Floats, parts: np.ndarray) -> Floats:
    """Cut each piece into its number of equal parts."""
    parts = np.maximum(parts, 1).astype(np.int64)
    if parts.max() == 1:
        return knots
    piece = np.repeat(np.arange(len(parts)), parts)
    rank = np.arange(len(piece)) - (np.cumsum(parts) - parts)[piece]
    return np.append(knots[piece] + (np.diff(knots) / parts)[piece] * rank, knots[-1])
