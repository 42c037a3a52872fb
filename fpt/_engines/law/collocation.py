"""The Volterra equation on one panel, collocated at its Gauss points.

For a level with the sign s (+1 above), the speed y′ and the clock's rate τ′, let ψ = s (τ′ d / V − y′) N(d, V), where d
and V are the distance and the variance from a source. The density of passages there is ψ of the window's survivors,
less ψ of all the passages since.
"""

import math

import numpy as np

from ..._numerics.elementary import EPSILON, TINY
from ..._numerics.jit import deferred
from ..._numerics.vectors import NODE_COUNT, exp, filled, greatest, least, load, magnitude, sqrt, store, where_below
from .gauss_rule import (
    ERROR_FOR_TAIL,
    LAST,
    NODES,
    envelope_of,
    gauss_sum,
    integral_powers_of,
    possible_peak,
    store_curve,
    tail_of,
)
from .law_records import UPPER, Record
from .potentials import QUADRATURE_SHARE, free_density, history, is_negligible, noise_at, over_panel

# What a level does on a panel. Unless it is ACTIVE, its density is taken as that of the free term, and stops no path.
OUT_OF_REACH, REMOTE, OPENING, ACTIVE = range(4)

# Depths, in e-folds below the survivors. The free term is the density to about depth^(−3/2) of the level's curvature.
_OPENING_DEPTH = 36.0
_OPENING_LAG = 1e-6  # The most variance that an opening may start with, as a share of its own.
_REMOTE_DEPTH = 1e4
_REMOTE_TOLERANCE = 1e-7  # Of the logarithm, as a share of it.
# Beyond this many deviations, the square of the distance may overflow.
_FARTHEST = 1e30
# The tolerance grows e-fold in this depth, so that a probability of TINY still has four digits.
_DEPTH_OF_TOLERANCE = 200.0
_LOOSEST_TOLERANCE = 1e-3
# Passages this deep add nothing to the absolute error, and need only six digits of their own.
_RARE_DEPTH = 14.0
_LOG_RARE_LOOSENESS = 3.0
# The last terms of a density may be this many times `atol` of it.
_TAIL_FOR_ATOL = 2.0
# A constant envelope cannot serve a density that spans more e-folds than this.
_WIDEST_CONSTANT_ENVELOPE = 14.0
# After a kink the density adapts within (sigma / speed)², which the first nodes must see.
_MOST_ADAPTATIONS = 1000.0
# A panel this much shorter than the time so far is judged by its absolute error alone.
_BRIEF_SHARE = 1e-6
_BRIEF_SHARE_OF_ATOL = 1e-4
_BRIEF_TOLERANCE = 0.01  # Beyond this relative error, the last terms say nothing.
# The free term sets the scale of the noise, unless it is below this share of its parts, as near a change of sign.
_LEAST_FORCING = 1e-4
# Up to this ratio of its terms to the free density, their rounding is within the noise of the scale.
_USUAL_BULK = 100.0
# Within one panel the density may fall to this share of the free term, which leaves it five digits, if it
# starts above the second. Otherwise no shorter panel would help.
_LEAST_SHARE_OF_FORCING, _AMPLE_SHARE_OF_FORCING = 3e-6, 3e-4
# The misfit of a panel that is wrong by no measurable amount.
GROSS_MISFIT = 1e8


@deferred
def support_edge(state: Record, cells: np.ndarray, side: int) -> float:
    """The outermost survivor of the window's start, carried by the flow."""
    if state.cell_count == 0:
        return state.middle
    return cells[state.cell_count - 1].high if side == UPPER else cells[0].low


@deferred
def _set_forcing(state: Record, frame: Record, trial: Record, cells: np.ndarray, side: int) -> bool:
    """Find the free term at one level, and the level's role. False if the panel is too long for that term."""
    sign = 2.0 * side - 1.0
    trial.role[side] = OUT_OF_REACH
    if not frame.is_present[side]:
        return True
    gap = sign * (state.level[side] - support_edge(state, cells, side))
    gaps = gap + sign * load(frame.rise[side])
    if least(gaps) > _FARTHEST * math.sqrt(state.lag + frame.duration):
        return greatest(gaps) < 4.0 * least(gaps)

    for i in range(NODE_COUNT):
        size, value, fall, bulk = free_density(state, cells, state.level[side], frame.rise[side, i], frame.clock[i])
        trial.envelope[side, i] = size
        trial.forcing[side, i] = sign * (frame.clock_rate[i] * fall - frame.speed[side, i] * value)
        trial.noise[side, i] = bulk
    sizes, forcing = load(trial.envelope[side]), load(trial.forcing[side])
    speeds = magnitude(load(frame.speed[side]))
    top, peak = greatest(sizes), possible_peak(sizes)
    if not math.isfinite(gauss_sum(sizes) + gauss_sum(forcing / greatest(magnitude(forcing) + TINY))):
        return False
    depth = state.log_survival - top - math.log(math.sqrt(frame.duration) + gauss_sum(speeds))
    trial.depth[side] = max(depth, 0.0)
    if peak - top > 2.0 + 0.5 * max(depth - _OPENING_DEPTH, 0.0):
        return False

    store(trial.factor[side], forcing)
    is_opening = (
        state.is_fresh
        and gap > math.sqrt(_OPENING_DEPTH * frame.duration)
        and state.lag <= _OPENING_LAG * frame.duration
    )
    if is_opening and depth > _OPENING_DEPTH:
        trial.role[side] = OPENING
        return True
    if depth > _REMOTE_DEPTH:
        trial.role[side] = REMOTE
        # The edge of the cells bends the envelope here, which matters to no probability.
        is_exempt = state.cell_count > 0 or depth > _REMOTE_DEPTH**3
        return is_exempt or tail_of(sizes - top) <= (_REMOTE_TOLERANCE + 4.0 * frame.clock_blur) * depth
    if state.is_after_kink and depth < _OPENING_DEPTH and gauss_sum(speeds) ** 2 > _MOST_ADAPTATIONS * frame.duration:
        return False

    trial.role[side] = ACTIVE
    envelope, trial.envelope_error[side] = envelope_of(sizes)
    units = exp(sizes - envelope)
    usual = speeds + load(frame.clock_rate) / sqrt(state.lag + load(frame.clock))
    scale = (magnitude(forcing) + _LEAST_FORCING * usual) * units
    store(trial.envelope[side], envelope)
    store(trial.forcing[side], forcing * units)
    store(trial.scale[side], scale)
    # Where the survivors' density is far below its envelope, it has the envelope's rounding.
    bulk = load(trial.noise[side])
    excess = bulk - where_below(bulk, _USUAL_BULK, _USUAL_BULK)
    store(trial.noise[side], (scale * bulk + usual * units * excess) * noise_at(state, top))
    return greatest(envelope - sizes) < _WIDEST_CONSTANT_ENVELOPE


@deferred
def _open_source(frame: Record, trial: Record, side: int, source: Record) -> None:
    """Describe the present panel as a source whose factor is still unknown."""
    source.gain = 1.0
    source.lag = 0.0
    source.duration = frame.duration
    store(source.rise, frame.whole_rise[side] - load(frame.rise[side]))
    store(source.wait, frame.duration - load(frame.clock))
    source.top = possible_peak(load(trial.envelope[side]))
    source.travel = gauss_sum(magnitude(load(frame.speed[side])))
    store(source.rise_powers, integral_powers_of(load(frame.speed[side])))
    store(source.clock_powers, integral_powers_of(load(frame.clock_rate)))
    store(source.envelope, load(trial.envelope[side]))
    store_curve(source.curve, load(trial.envelope[side]), filled(1.0))


@deferred
def _assemble(state: Record, frame: Record, trial: Record, sources: np.ndarray, side: int) -> None:
    """Fill one level's rows of the matrix, and put the right-hand side in its factor."""
    sign = 2.0 * side - 1.0
    for i in range(NODE_COUNT):
        weights = (sign * frame.clock_rate[i], -sign * frame.speed[side, i])
        log_unit, tolerance = trial.envelope[side, i], QUADRATURE_SHARE * state.noise * trial.scale[side, i]
        place = (state.level[side], frame.rise[side, i])
        past, size = history(state, sources, place, frame.clock[i], log_unit, weights, tolerance)
        trial.factor[side, i] = trial.forcing[side, i] - past
        trial.noise[side, i] += state.noise * size
        index = state.source_count
        for other in range(2):
            row = trial.matrix[side * NODE_COUNT + i, other]
            if trial.role[other] != ACTIVE:
                store(row, 0.0)
                continue
            gap = state.level[side] - state.level[other] + (frame.rise[side, i] - frame.rise[other, i])
            allowed = tolerance / greatest(load(trial.scale[other]))
            target = (gap, 0.0, log_unit)
            if is_negligible(sources[index], gap, 0.0, log_unit):
                store(row, 0.0)
            elif math.isnan(over_panel(sources[index], NODES[i], target, weights, allowed, row, np.True_)):
                trial.factor[side, i] = math.nan
            index += 1
        trial.matrix[side * NODE_COUNT + i, side, i] += 1.0


@deferred
def _eliminate(trial: Record) -> None:
    """Gauss-Jordan elimination. The matrix is near the identity on any panel that is accepted, so none is pivoted."""
    first = 0 if trial.role[0] == ACTIVE else NODE_COUNT
    stop = 2 * NODE_COUNT if trial.role[1] == ACTIVE else NODE_COUNT
    for pivot in range(first, stop):
        side, i = divmod(pivot, NODE_COUNT)
        inverse = 1.0 / trial.matrix[pivot, side, i]
        left, right = load(trial.matrix[pivot, 0]) * inverse, load(trial.matrix[pivot, 1]) * inverse
        value = trial.factor[side, i] * inverse
        for row in range(first, stop):
            multiple = trial.matrix[row, side, i]
            store(trial.matrix[row, 0], load(trial.matrix[row, 0]) - multiple * left)
            store(trial.matrix[row, 1], load(trial.matrix[row, 1]) - multiple * right)
            trial.factor[row // NODE_COUNT, row % NODE_COUNT] -= multiple * value
        store(trial.matrix[pivot, 0], left)
        store(trial.matrix[pivot, 1], right)
        trial.factor[side, i] = value


@deferred
def _misfit(state: Record, frame: Record, trial: Record, side: int) -> float:
    """The error of one level's density, over what is allowed."""
    factor, envelope = load(trial.factor[side]), load(trial.envelope[side])
    size, top = greatest(magnitude(factor)), greatest(envelope)
    error = tail_of(factor) + size * trial.envelope_error[side]
    if not math.isfinite(error):
        return GROSS_MISFIT
    trial.error[side] = ERROR_FOR_TAIL * error * gauss_sum(exp(envelope - top)) * math.exp(top)

    rarity = min(max(trial.depth[side] - _RARE_DEPTH, -state.log_survival / 4.0, 0.0), _LOG_RARE_LOOSENESS)
    looseness = math.exp(rarity + trial.depth[side] / _DEPTH_OF_TOLERANCE)
    tolerance = min(_TAIL_FOR_ATOL * state.atol * looseness, _LOOSEST_TOLERANCE)
    blur = (state.blur[side] + EPSILON * abs(state.level[side])) / math.sqrt(frame.duration)
    tolerance += ERROR_FOR_TAIL * min(2.0 * blur, _LOOSEST_TOLERANCE) + 4.0 * (frame.clock_blur + EPSILON) * (
        1.0 + trial.depth[side]
    )
    tolerance += 4.0 * EPSILON * abs(top)
    misfit = error / (tolerance * size + greatest(load(trial.noise[side])))
    if abs(trial.factor[side, 0]) > _AMPLE_SHARE_OF_FORCING * abs(trial.forcing[side, 0]):
        misfit = max(misfit, min(cancellation(trial, side) * _LEAST_SHARE_OF_FORCING, GROSS_MISFIT))
    if frame.width < _BRIEF_SHARE * state.origin and error < _BRIEF_TOLERANCE * size:
        return min(
            misfit, trial.error[side] / (_BRIEF_SHARE_OF_ATOL * state.atol * math.exp(state.log_survival) + TINY)
        )
    return misfit


@deferred
def solve_panel(state: Record, frame: Record, trial: Record, cells: np.ndarray, sources: np.ndarray) -> float:
    """Solve the equation on the frame's panel. Returns its error over what is allowed."""
    if frame.is_present[0] and frame.is_present[1]:
        widths = state.level[1] - state.level[0] + load(frame.rise[1]) - load(frame.rise[0])
        end_width = state.level[1] - state.level[0] + frame.whole_rise[1] - frame.whole_rise[0]
        if not min(least(widths), end_width) > 0.0:
            return GROSS_MISFIT
    for side in range(2):
        trial.error[side] = 0.0
        if not _set_forcing(state, frame, trial, cells, side):
            return GROSS_MISFIT
    index = state.source_count
    for side in range(2):
        if trial.role[side] == ACTIVE:
            _open_source(frame, trial, side, sources[index])
            index += 1
    for side in range(2):
        if trial.role[side] == ACTIVE:
            _assemble(state, frame, trial, sources, side)
    _eliminate(trial)
    misfit = 0.0
    for side in range(2):
        if trial.role[side] == ACTIVE:
            misfit = max(misfit, _misfit(state, frame, trial, side))
    return misfit


@deferred
def cancellation(trial: Record, side: int) -> float:
    """How many times the free term exceeds the density, at the end of the panel."""
    return abs(trial.forcing[side, LAST]) / (abs(trial.factor[side, LAST]) + TINY)
