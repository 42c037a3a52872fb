"""Starting a new window, from the density of the survivors on new cells.

Late in a window the equation finds a small density as the difference of large terms. Starting afresh from the
survivors brings the terms down to their size. It also ends the growth of the history, and lets a level jump.
"""

import math

import numpy as np

from ..._numerics.elementary import EPSILON, TINY
from ..._numerics.jit import deferred
from ..._numerics.vectors import NODE_COUNT, exp, greatest, load, magnitude
from .curves import log_mass_of
from .gauss_rule import (
    ERROR_FOR_TAIL,
    FRACTIONS,
    NEGLIGIBLE_EXPONENT,
    derivatives_at,
    envelope_of,
    gauss_sum,
    tail_of,
)
from .law_records import LOWER, MOST_CELLS, PLAIN, UPPER, Record
from .potentials import QUADRATURE_SHARE, free_density, history, noise_at
from .survivors import close_window, place_cell, shape_cell, weigh_cells

# The cells reach this many deviations from the survivors' middle, where the density is below every float.
REACH = 45.0
# They go on to a level that is this near, for the logarithm of its density.
_REACH_TO_A_LEVEL = 140.0
# The tolerance of a cell grows e-fold in this many e-folds of the free density.
_DEPTH_OF_TOLERANCE = 70.0
_LOOSEST_TOLERANCE = 1e-2
# A cell may be this many times as wide as its distance from a level or from the middle.
_GRADING = 3.0
_SLACK = 1.4  # It may be this much wider, to leave no sliver beside it.
# A cell that is too wide is cut this much nearer to a level than in the middle.
_LEAN = 0.2
# No cell is cut that is narrower than this times `atol` of the spread, since it holds no more mass than that.
_NARROWEST_FOR_ATOL = 1e-4
# A polynomial is off by this many times more at the edges than between the nodes.
_EDGE_ERRORS = 8.0
# Survivors that span less than this share of their distance from 0 are a point.
POINT_SHARE = 256 * EPSILON
_DROPPED, _KEPT, _TOO_WIDE = range(3)


@deferred
def _density_at(
    state: Record, cells: np.ndarray, sources: np.ndarray, base: float, offset: float
) -> tuple[float, float, float]:
    """The survivors' density at the present: its logarithmic size and, in units of that, its value and its noise."""
    size, value, _, bulk = free_density(state, cells, base, offset, 0.0)
    past, _ = history(state, sources, (base, offset), 0.0, size, (0.0, 1.0), QUADRATURE_SHARE * state.noise)
    return size, value - past, noise_at(state, size) * (bulk + 1.0)


@deferred
def _fit_cell(state: Record, trial: Record, cells: np.ndarray, sources: np.ndarray, cell: Record, depth: float) -> int:
    """Fit the density between the cell's edges."""
    for i in range(NODE_COUNT):
        density = _density_at(state, cells, sources, cell.low, cell.width * FRACTIONS[i])
        for row in range(3):
            trial.nodal[row, i] = density[row]
    sizes = load(trial.nodal[0])
    envelope, envelope_error = envelope_of(sizes)
    units = exp(sizes - envelope)
    factor, noise = load(trial.nodal[1]) * units, greatest(load(trial.nodal[2]) * units)
    height = max(greatest(magnitude(factor)), TINY)
    # From here on the density is for each unit of x, and the factor is at most 1.
    log_unit = math.log(0.5 * cell.width) + math.log(height)
    shape_cell(cell, envelope + log_unit, factor / height)

    tolerance = min(state.atol * math.exp(depth / _DEPTH_OF_TOLERANCE), _LOOSEST_TOLERANCE)
    tolerance += noise / height + 4.0 * EPSILON * abs(cell.top)
    tolerance += min(4.0 * EPSILON * abs(cell.low) / cell.width, _LOOSEST_TOLERANCE)
    if not tail_of(factor) / height + envelope_error <= tolerance:
        return _TOO_WIDE
    # A thin layer at an edge lies beyond the outermost node.
    for x in (-1.0, 1.0):
        size, value, edge_noise = _density_at(state, cells, sources, cell.high if x > 0 else cell.low, 0.0)
        exponent = derivatives_at(cell.curve[0], x)[0]
        unit = math.exp(min(size + log_unit - exponent, -NEGLIGIBLE_EXPONENT)) / height
        if not abs(derivatives_at(cell.curve[1], x)[0] - value * unit) <= _EDGE_ERRORS * (
            tolerance + edge_noise * unit
        ):
            return _TOO_WIDE
    return _KEPT if height > noise else _DROPPED


@deferred
def _bulk_of(cell: Record) -> float:
    return math.exp(cell.top) * gauss_sum(exp(load(cell.envelope) - cell.top)) if math.isfinite(cell.top) else 0.0


@deferred
def _graded_cut(state: Record, low: float, high: float, middle: float) -> float:
    """Where to cut an interval that is surely too wide for one cell, or NaN."""
    width, deviation = high - low, math.sqrt(state.variance)
    from_high = state.layer[UPPER] + _GRADING * (state.level[UPPER] - high)
    from_low = state.layer[LOWER] + _GRADING * (low - state.level[LOWER])
    if middle - _SLACK * _GRADING * deviation > low and middle < high:
        return middle - _GRADING * deviation if width > from_high or high - middle > deviation else low + 0.5 * width
    if middle + _SLACK * _GRADING * deviation < high and middle > low:
        return middle + _GRADING * deviation
    if high <= middle:
        from_high = min(from_high, _GRADING * (deviation + middle - high))
    if low >= middle:
        from_low = min(from_low, _GRADING * (deviation + low - middle))
    if width <= _SLACK * min(from_low, from_high):
        return math.nan
    return high - min(from_high, 0.5 * width) if from_high < from_low else low + min(from_low, 0.5 * width)


@deferred
def _end_of_cells(state: Record, cells: np.ndarray, middle: float, side: int) -> float:
    """How far the new cells go on one side."""
    sign, deviation = 2.0 * side - 1.0, math.sqrt(state.variance)
    gap = sign * (state.level[side] - middle)
    reach = _REACH_TO_A_LEVEL if gap <= _REACH_TO_A_LEVEL * deviation else REACH
    extent = reach * deviation
    if state.cell_count:
        edge = cells[state.cell_count - 1].high if side == UPPER else cells[0].low
        extent = min(extent, max(sign * (edge - middle), 0.0) + reach * math.sqrt(state.lag))
    return state.level[side] if gap <= extent else middle + sign * extent


@deferred
def _fit_cells(state: Record, trial: Record, cells: np.ndarray, sources: np.ndarray) -> int:
    """Cover the survivors with new cells, in the second half of `cells`. Returns how many."""
    middle = min(max(state.middle, state.level[LOWER]), state.level[UPPER])
    low, high = _end_of_cells(state, cells, middle, LOWER), _end_of_cells(state, cells, middle, UPPER)
    trial.pending[0, 0], trial.pending[0, 1] = low, high
    narrowest = _NARROWEST_FOR_ATOL * state.atol * state.spread
    waiting, count = int(high > low), 0
    while waiting:
        if count == MOST_CELLS or waiting == MOST_CELLS:
            state.is_overfull = True
            break
        waiting -= 1
        low, high = trial.pending[waiting, 0], trial.pending[waiting, 1]
        is_divisible = high - low > narrowest + 0.25 * POINT_SHARE * max(abs(low), abs(high))
        cut = _graded_cut(state, low, high, middle) if is_divisible else math.nan
        if not low < cut < high:
            cell = cells[MOST_CELLS + count]
            place_cell(cell, low, high)
            distance = max(low - middle, middle - high, 0.0)
            verdict = _fit_cell(state, trial, cells, sources, cell, 0.5 * distance * distance / state.variance)
            if verdict != _TOO_WIDE or not is_divisible:
                cell.log_mass = log_mass_of(cell.curve, PLAIN, 0.0, 1.0)
                state.squared_error += (ERROR_FOR_TAIL * tail_of(load(cell.factor)) * _bulk_of(cell)) ** 2
                count += verdict != _DROPPED and math.isfinite(cell.top)
                continue
            # The finest structure is at a level.
            share = 0.5 + _LEAN * (int(high == state.level[UPPER]) - int(low == state.level[LOWER]))
            cut = low + share * (high - low)
        trial.pending[waiting, 0] = cut
        trial.pending[waiting + 1, 0], trial.pending[waiting + 1, 1] = low, cut
        waiting += 2
    return count


@deferred
def restart(state: Record, trial: Record, cells: np.ndarray, sources: np.ndarray, pieces: np.ndarray) -> None:
    """Start a new window from the survivors at the present."""
    is_point = REACH * math.sqrt(state.variance) <= POINT_SHARE * abs(state.middle)
    log_survival = state.log_survival
    if is_point:
        state.cell_count = 0
    elif state.lag > 0.0:
        state.restarts += 1
        state.cell_count = _fit_cells(state, trial, cells, sources)
        for index in range(state.cell_count):
            cells[index] = cells[MOST_CELLS + index]
        log_survival = weigh_cells(state, cells)
        if state.cell_count:  # Between two levels the survivors stay together, however far free paths would spread.
            state.variance = min(state.variance, (cells[state.cell_count - 1].high - cells[0].low) ** 2)
    state.lag = 0.0
    state.is_fresh = True
    close_window(state, pieces, log_survival)
