"""The heat kernel, integrated over the survivors of the window's start and over the passages since.

A target is a place `base + offset` and a clock, in the frame of the present panel. The two parts of the place are
kept apart since the base often equals that of a source to the last bit.
"""

import math

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON
from ..._numerics.jit import deferred, inlined
from ..._numerics.vectors import NODE_COUNT, Vector, exp, filled, greatest, lane, load, sqrt, store, total
from .gauss_rule import (
    FRACTIONS,
    LAST,
    NEGLIGIBLE_EXPONENT,
    SERIES_FROM_VALUES,
    WEIGHTS,
    derivatives_at,
    gauss_sum,
    is_integrable,
    secants_at,
    values_at,
)
from .law_records import Record

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# Each Gauss rule may be off by this share of the noise that is allowed in their sum.
QUADRATURE_SHARE = 0.1
_MOST_PARTS = 400
# The first part lasts this many times the variance that the kernel starts with, or until it has risen to exp(−35).
_FIRST_LAGS, _FIRST_GAPS = 6.0, 1 / 70
# What a part is multiplied by: after it fails, after it then passes, and after it passes at once.
_SHRINK = 0.45
_SLOW_GROWTH, _GROWTH = 1.5, 3.0
_STRETCH = 1.2  # To reach the end.
_NEWTON_STEPS = 6
# Lower than NEGLIGIBLE_EXPONENT, by a margin for the factors that go with the exponential.
_UNFELT_EXPONENT = -48.0
# One Gauss rule may do for a cell up to this many deviations of the kernel wide.
_WIDEST_WHOLE_CELL = 8.0
# From its peak, a rule follows a Gaussian down by this many e-folds.
_FIRST_DROP = 9.0
# The density's envelope is never less than this share of the cells' own, since below it the density is noise.
_LEAST_SHARE = 1e-9
# The kernel's singularity is far enough from a panel's own nodes after this share of the panel's clock.
_LEAST_WAIT = 0.2
# No passages are followed at a greater exponent than this.
_LARGEST_EXPONENT = 1e4


@inlined
def noise_at(state: Record, exponent: float) -> float:
    """The relative error of terms of size exp(exponent). Far out, it is the rounding of that exponent."""
    return max(state.noise, 4.0 * EPSILON * min(abs(exponent), _LARGEST_EXPONENT))


@deferred
def _peak_in_cell(
    cell: Record, to_low: float, to_high: float, variance: float
) -> tuple[float, float, float, float, float, float]:
    """Where the envelope times the kernel peaks, and the envelope with the exponent's slope and curvature there.

    The place is given from the target, the low edge and the high edge, since any of the three may be tiny.
    """
    stretch = 2.0 / cell.width
    distance = min(max(0.0, to_high), to_low)
    below, above = to_low - distance, distance - to_high
    if below < above:
        above = max(cell.width - below, 0.0)
    else:
        below = max(cell.width - above, 0.0)
    envelope = slope = curvature = 0.0
    for step in range(_NEWTON_STEPS):
        envelope, slope, curvature = derivatives_at(cell.curve[0], below * stretch - 1.0)
        slope = slope * stretch + distance / variance
        curvature = max(-curvature, 0.0) * stretch * stretch + 1.0 / variance
        move = min(max(slope / curvature, -below), above)
        if move * slope < 0.25 or step == _NEWTON_STEPS - 1:
            break
        distance -= move
        below += move
        above -= move
    return distance, below, above, envelope, slope, curvature


@deferred
def _over_cell(
    cell: Record, to_low: float, to_high: float, variance: float, log_scale: float, noise: float
) -> tuple[float, float, float, float]:
    """An exponent, and in its units the integrals of the kernel, of the distance times it, and of its envelope."""
    if cell.width * cell.width <= _WIDEST_WHOLE_CELL**2 * variance:
        distances = to_low - cell.width * load(FRACTIONS)
        exponents = load(cell.envelope) - distances * distances * (0.5 / variance)
        top = greatest(exponents)
        terms = exp(exponents - top)
        values = terms * load(cell.factor)
        bulk = gauss_sum(terms)
        spare = min(max(log_scale - top, 0.0), -2.0 * NEGLIGIBLE_EXPONENT)
        if is_integrable(exponents - max(top, log_scale), values, QUADRATURE_SHARE * noise * bulk * math.exp(spare)):
            return top, gauss_sum(values), gauss_sum(values * distances), bulk

    distance, below, above, envelope, slope, curvature = _peak_in_cell(cell, to_low, to_high, variance)
    peak = envelope - 0.5 * distance * distance / variance
    spare = max(log_scale - peak, 0.0)
    if spare > -NEGLIGIBLE_EXPONENT:
        return peak, 0.0, 0.0, 0.0
    stretch = 2.0 / cell.width
    x = below * stretch - 1.0
    mass = moment = bulk = 0.0
    for direction in (-1.0, 1.0):
        room, fall = (above, max(-slope, 0.0)) if direction > 0 else (below, max(slope, 0.0))
        step = 2.0 * _FIRST_DROP / (0.5 * fall + math.sqrt(0.25 * fall * fall + 2.0 * _FIRST_DROP * curvature))
        tolerance = QUADRATURE_SHARE * noise * min(step * stretch, 2.0) * math.exp(spare)
        done = 0.0
        for _ in range(_MOST_PARTS):
            step = min(step, room - done)
            if not step > 0.0:
                break
            moves = direction * (done + step * load(FRACTIONS))
            places = x + moves * stretch
            exponents = values_at(cell.curve[0], places) - envelope + moves * (distance - 0.5 * moves) / variance
            terms = exp(exponents) * (0.5 * step * stretch)
            values = terms * values_at(cell.curve[1], places)
            if not is_integrable(exponents - spare, values, tolerance + QUADRATURE_SHARE**3 * noise * greatest(terms)):
                step *= 0.5
                continue
            mass += gauss_sum(values)
            moment += gauss_sum(values * (distance - moves))
            bulk += gauss_sum(terms)
            if step >= room - done or lane(exponents, LAST) - spare < NEGLIGIBLE_EXPONENT + 4.0:
                break
            done += step
    return peak, mass, moment, bulk


@inlined
def _cell_bound(cell: Record, base: float, offset: float, variance: float) -> float:
    nearest = max(base - cell.high + offset, cell.low - base - offset, 0.0)
    return cell.top - 0.5 * nearest * nearest / variance


@deferred
def free_density(
    state: Record, cells: np.ndarray, base: float, offset: float, clock: float
) -> tuple[float, float, float, float]:
    """The density at a target, had no path been stopped in this window.

    Returns its logarithmic size and, in units of that, its value, minus its slope, and the size of its terms.
    """
    variance = state.lag + clock
    log_height = -math.log(_ROOT_TWO_PI * math.sqrt(variance))
    if state.cell_count == 0:
        distance = base - state.middle + offset
        return state.log_window_mass + log_height - 0.5 * distance * distance / variance, 1.0, distance / variance, 1.0

    # Starting with the cell that is likely to matter most lets the others be skipped.
    likeliest, highest = 0, -math.inf
    for index in range(state.cell_count):
        bound = _cell_bound(cells[index], base, offset, variance)
        if bound > highest:
            likeliest, highest = index, bound
    log_scale = -math.inf
    mass = moment = bulk = 0.0
    for turn in range(state.cell_count):
        cell = cells[likeliest - turn if turn <= likeliest else turn]
        if _cell_bound(cell, base, offset, variance) < log_scale + NEGLIGIBLE_EXPONENT:
            continue
        to_low, to_high = base - cell.low + offset, base - cell.high + offset
        peak, own_mass, own_moment, own_bulk = _over_cell(cell, to_low, to_high, variance, log_scale, state.noise)
        if not own_bulk > 0.0:
            continue
        own_scale = peak + math.log(own_bulk)
        top = max(own_scale, log_scale)
        kept, added = math.exp(log_scale - top), math.exp(own_scale - top) / own_bulk
        mass = kept * mass + added * own_mass
        moment = kept * moment + added * own_moment
        bulk = kept * bulk + added * own_bulk
        log_scale = top
    size = abs(mass) + _LEAST_SHARE * bulk
    return log_scale + log_height + math.log(size), mass / size, moment / (variance * size), bulk / size


@deferred
def over_panel(
    source: Record,
    anchor: float,
    target: tuple[float, float, float],
    weights: tuple[float, float],
    tolerance: float,
    row: Floats,
    is_unknown: np.bool_,
) -> float:
    """The integral of (weights[0] · distance / variance + weights[1]) · kernel · curve, from x = −1 to the anchor.

    `target` is its distance and variance from the anchor, and the exponent of the result's unit. If the factor
    `is_unknown`, `row` gets the weights of its sixteen values. The variable is z = √(anchor − x), in which the kernel
    has no singularity, and the parts grow away from z = 0.
    """
    gap, lag, log_unit = target
    gain, end = source.gain, math.sqrt(1.0 + anchor)
    step = end
    if gap != 0.0 or lag > 0.0:
        # Nearer than this, the kernel is either flat or nothing.
        rate = gain * gain * lane(secants_at(source.clock_powers, anchor, filled(anchor)), 0)
        step = min(math.sqrt(max(_FIRST_LAGS * lag, _FIRST_GAPS * gap * gap) / rate), end)
    if is_unknown:
        store(row, 0.0)
    result = done = 0.0
    growth = _GROWTH
    for _ in range(_MOST_PARTS):
        if _STRETCH * step > end - done:
            step = end - done
        z = done + step * load(FRACTIONS)
        back = z * z
        x = anchor - back
        distances = gap + gain * back * secants_at(source.rise_powers, anchor, x)
        precisions = 1.0 / (lag + gain * gain * back * secants_at(source.clock_powers, anchor, x))
        slopes = distances * precisions
        exponents = values_at(source.curve[0], x) - log_unit - 0.5 * distances * slopes
        values = exp(exponents) * sqrt(precisions) * (weights[0] * slopes + weights[1]) * z * (step / _ROOT_TWO_PI)
        if not is_unknown:
            values = values * values_at(source.curve[1], x)
        if not is_integrable(exponents, values, tolerance):
            step *= _SHRINK
            growth = _SLOW_GROWTH
            continue
        if is_unknown:
            _add_weights(row, x, values * load(WEIGHTS))
        result += gauss_sum(values)
        if step >= end - done:
            return result
        done += step
        step *= growth
        growth = _GROWTH
    return math.nan


@inlined
def _add_weights(row: Floats, x: Vector, masses: Vector) -> None:
    """Hand masses at the points x on to the nodes, through their moments against Chebyshev's polynomials."""
    weights = load(row)
    term, earlier = masses, masses * x
    for k in range(NODE_COUNT):
        weights = weights + total(term) * load(SERIES_FROM_VALUES[k])
        term, earlier = 2.0 * x * term - earlier, term
    store(row, weights)


@inlined
def is_negligible(source: Record, gap: float, lag: float, log_unit: float) -> bool:
    """Whether all of a source is too weak, or too far, to be felt at a target."""
    nearest = max(abs(gap) - source.gain * source.travel, 0.0)
    variance = lag + source.gain * source.gain * source.duration
    return nearest * nearest > 2.0 * variance * (source.top - log_unit - _UNFELT_EXPONENT)


@deferred
def history(
    state: Record,
    sources: np.ndarray,
    place: tuple[float, float],
    clock: float,
    log_unit: float,
    weights: tuple[float, float],
    tolerance: float,
) -> tuple[float, float]:
    """The sum of `over_panel` for the earlier panels of the window, and the sum of the sizes of its terms."""
    result = size = 0.0
    for index in range(state.source_count):
        source = sources[index]
        gap, lag = place[0] - source.position + place[1], source.lag + clock
        if is_negligible(source, gap, lag, log_unit):
            continue
        gain = source.gain
        term = math.nan
        if lag >= _LEAST_WAIT * gain * gain * source.duration:
            distances = gap + gain * load(source.rise)
            precisions = 1.0 / (lag + gain * gain * load(source.wait))
            slopes = distances * precisions
            exponents = load(source.envelope) - log_unit - 0.5 * distances * slopes
            values = exp(exponents) * sqrt(precisions) * (weights[0] * slopes + weights[1]) * load(source.factor)
            if is_integrable(exponents, values, tolerance * _ROOT_TWO_PI):
                term = gauss_sum(values) / _ROOT_TWO_PI
        if math.isnan(term):
            term = over_panel(source, 1.0, (gap, lag, log_unit), weights, tolerance, source.curve[0], np.False_)
        result += term
        size += abs(term)
    return result, size
