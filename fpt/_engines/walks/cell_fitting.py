"""Fitting the cells of a sweep. It is compiled because, for a thousand paths, NumPy took longer than the sweep."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON, HUGE, larger, smaller
from ..._numerics.jit import deferred, kernel
from ..._tables.chebyshev import Rule
from .meeting import CAUTION, ROUNDING
from .pieces import PRECISION, Nodes
from .sweep import CELL_DEGREE

_SIZE = CELL_DEGREE + 1
# The curvature of a barrier is bounded on so many parts of a cell.
_GRID = 64
# A chord gives away far less to a barrier that curves inward than to one that curves outward. This only sets the speed.
_CHORD_GAIN = 16
# Beyond this size, the square of a barrier could overflow in a step.
_LARGEST_BARRIER = 1e100
SCRATCH = np.dtype([(name, float, _SIZE) for name in ("shrink", "shift", "barrier", "series", "shape")])


class Clock(NamedTuple):
    """The constant coefficients, and the precision asked of a time."""

    alpha: float
    variance: float
    tol: float


@kernel
def fit_cells(
    clock: Clock, nodes: Nodes, rule: Rule, scratches: np.ndarray, cells: np.ndarray, fits: np.ndarray
) -> None:
    """Describe the cell between each two knots, and say whether it is smooth and its lines are close.

    `scratches` holds one SCRATCH.
    """
    alpha, variance = clock.alpha, clock.variance
    scratch = scratches[0]
    for i in range(len(cells)):
        cell, began = cells[i], nodes.knots[i]
        width = nodes.knots[i + 1] - began
        for k in range(_SIZE):
            scratch.shrink[k] = math.exp(-alpha * width * nodes.fractions[k])
        for k in range(_SIZE):
            total = 0.0
            for j in range(_SIZE):
                total += rule.integrate[k, j] * nodes.drift[i, j] * scratch.shrink[j]
            scratch.shift[k] = total * width
        cell.began = began
        cell.width = width
        cell.gain = math.exp(alpha * width)
        cell.shift = scratch.shift[_SIZE - 1]
        cell.length = variance * (math.expm1(-2 * alpha * width) / (-2 * alpha) if alpha != 0 else width)
        cell.warp = -2 * alpha / variance
        cell.to_unit = 2 / (variance * width)
        cell.caution = HUGE
        # On a cell, a time is only as precise as the cell is wide.
        is_fit = width * ROUNDING <= clock.tol + ROUNDING * began
        for side in range(len(nodes.levels)):
            is_fit &= _fit_barrier(nodes.levels, i, side, rule, scratch, cell)
            is_fit &= _bound_curvature(alpha * width, side, scratch, cell)
        fits[i] = is_fit


@deferred
def _fit_barrier(levels: Floats, i: int, side: int, rule: Rule, scratch: Any, cell: Any) -> bool:
    """Write down the polynomial of one barrier, and return whether its series has died out."""
    size = 0.0
    low, high = np.inf, -np.inf
    for k in range(_SIZE):
        level, moved = levels[side, i, k] * scratch.shrink[k], (1 - 2 * side) * scratch.shift[k]
        scratch.barrier[k], size = level - moved, larger(size, abs(level) + abs(moved))
        low, high = smaller(low, level - moved), larger(high, level - moved)
    for k in range(_SIZE):
        term = 0.0
        for j in range(_SIZE):
            term += rule.to_series[k, j] * (scratch.barrier[j] - scratch.barrier[0])
        # Terms that are mere rounding would pass for curvature.
        scratch.series[k] = 0.0 if abs(term) < 4 * EPSILON * size else term
    scratch.series[0] += scratch.barrier[0]
    for k in range(_SIZE):
        power = 0.0
        for j in range(_SIZE):
            power += rule.series_to_powers[k, j] * scratch.series[j]
        cell.barrier[side, k] = power
        cell.final[side] += power
    tail = abs(scratch.series[_SIZE - 2]) + abs(scratch.series[_SIZE - 1])
    return (tail <= PRECISION * (math.sqrt(cell.length) + high - low) + ROUNDING * size) & (size < _LARGEST_BARRIER)


@deferred
def _bound_curvature(growth: float, side: int, scratch: Any, cell: Any) -> bool:
    """Bound how a barrier curves against the clock, and return whether it is gentle. `growth` is alpha · width."""
    # Against the clock, the second derivative of p(x) is (p'' + growth · p') · speed · to_unit².
    sag, higher = 0.0, 0.0
    for k in range(_SIZE - 2, -1, -1):
        slope = (k + 1) * cell.barrier[side, k + 1]
        scratch.shape[k], higher = (k + 1) * higher + growth * slope, slope
        # Between two points of the grid, a polynomial stays this close to its chord.
        sag += k * (k - 1) * abs(scratch.shape[k]) / (2 * _GRID**2)
    inward, outward = 0.0, 0.0
    before, speed_before = 0.0, 1.0
    for point in range(_GRID + 1):
        value, speed = 0.0, math.exp(4 * growth * point / _GRID)
        for k in range(_SIZE - 2, -1, -1):
            value = value * (2 * point / _GRID - 1) + scratch.shape[k]
        if point:
            inward = larger(inward, (sag - smaller(value, before)) * larger(speed, speed_before))
            outward = larger(outward, (sag + larger(value, before)) * larger(speed, speed_before))
        before, speed_before = value, speed
    bend, bulge = 0.5 * inward * (cell.to_unit * cell.to_unit), 0.5 * outward * (cell.to_unit * cell.to_unit)
    cell.bend[side], cell.bulge[side] = bend, bulge
    root = math.sqrt(cell.length)
    if bend + bulge != 0:
        cell.caution = CAUTION * root
    return (bend / _CHORD_GAIN * cell.length * root <= 1) & (bulge * cell.length * root <= 1) & (sag < np.inf)
