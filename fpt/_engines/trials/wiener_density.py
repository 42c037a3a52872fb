"""The density of a Wiener process's passage through one of two flat bounds, with a normal drift and a uniform start.

Lengths are in units of sigma. `gap` is from the start to the bound that is met, `other_gap` to the other one, and the
drift counts toward the first. Early times take the series of images, and late ones that of sines.
"""

import math
from typing import Any

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY, exp_minus, larger, log, polynomial, smaller
from ..._numerics.jit import inlined, kernel, signed, subroutine
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._numerics.polynomials import gauss_rule
from .outcomes import LOWER, UPPER
from .trial_model import (
    DRIFT,
    DRIFT_SD,
    LAPSE,
    LAPSE_WINDOW,
    LOWER_BOUND,
    NONDECISION,
    NONDECISION_WIDTH,
    SIGMA,
    START,
    START_WIDTH,
    UPPER_BOUND,
)

_BLOCK = 4 * LANE_GROUP
# One record, so that the compiler knows that no two rows overlap.
LANES = np.dtype(
    [(name, float, _BLOCK) for name in ("time", "gap", "other_gap", "drift", "variance", "sigma", "attentive")]
    + [(name, float, _BLOCK) for name in ("lapse_density", "exponent", "factor", "value")]
)

# As a share of the squared distance between the bounds. Here the terms that either series leaves out are below 2e-15.
_LAST_EARLY_TIME = 0.5
# A term is held at this many e-folds, so that products of them stay normal floats.
_DEEPEST_TERM = 45.0
_DEEPEST_BESIDE_A_LAPSE = 500.0
_LEAST_LAPSE_DENSITY = 1e-200
# Beyond these times the exponent is so large that the factor has no part in it.
_SHORTEST, _LONGEST = 1e-90, 1e60
_SINE = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
# Starts whose exponent is this far below the best one's are left out.
_DEEPEST_START = 27.0
_START_FRACTIONS, _START_WEIGHTS = gauss_rule(LANE_GROUP)


@inlined
def _sine(angle: float) -> float:
    """Within a right angle of 0."""
    return angle * polynomial(_SINE, angle * angle)


@inlined
def _density(t: float, gap: float, other_gap: float, drift: float, variance: float) -> tuple[float, float]:
    """The density as exp(exponent) · factor, where the exponent is never above 0. `variance` is the drift's."""
    width = gap + other_gap
    rate, shrink = 1.0 / t, 1.0 / (1.0 + variance * t)
    per_width = 1.0 / width
    is_early = t < _LAST_EARLY_TIME * width * width
    decay = 0.5 * math.pi**2 * t * per_width * per_width
    first = exp_minus(smaller(2.0 * width * other_gap * rate if is_early else decay, _DEEPEST_TERM))
    second = exp_minus(smaller(2.0 * width * gap * rate, _DEEPEST_TERM))

    both, step = first * second, 2.0 * width
    square = both * both
    behind = gap + 2.0 * step + square * square * both * second * (gap + 3.0 * step)
    ahead = gap - 2.0 * step + first * square * square * (gap - 3.0 * step)
    images = gap + both * second * (gap + step + square * both * second * behind)
    images += first * (gap - step + first * square * ahead)
    nearer = smaller(gap, other_gap)
    # The sum is at least this, which rounding could hide for a start within 1e-15 of a bound.
    images = larger(images, 0.5 * nearer)

    cosine, cube = _sine(0.5 * math.pi * (other_gap - gap) * per_width), first * first * first
    sines = 1.0 + cube * (4.0 * cosine + 3.0 * cube * first * first * (4.0 * cosine * cosine - 1.0))
    sines *= math.pi * _sine(math.pi * nearer * per_width) * per_width * per_width

    shortfall, held_rate = gap - drift * t, smaller(rate, 1.0 / _SHORTEST)
    exponent = -0.5 * (shortfall * rate) * (shortfall * shrink) + (0.0 if is_early else 0.5 * gap * gap * rate - decay)
    root = math.sqrt(shrink * (held_rate * held_rate * held_rate * (0.5 / math.pi) if is_early else 1.0))
    return exponent, (images if is_early else sines) * root


@inlined
def _terms(i: int, lanes: Any) -> None:
    per_sigma = 1.0 / lanes.sigma[i]
    lanes.exponent[i], lanes.factor[i] = _density(
        larger(lanes.time[i], TINY),
        lanes.gap[i] * per_sigma,
        lanes.other_gap[i] * per_sigma,
        lanes.drift[i] * per_sigma,
        lanes.variance[i] * per_sigma * per_sigma,
    )


@inlined
def _logarithm(i: int, lanes: Any) -> None:
    exponent, lapse_density = lanes.exponent[i], lanes.lapse_density[i]
    # A comparison with NaN fails, and that comes only of a time that is infinite.
    is_possible = (lanes.time[i] > 0.0) & (exponent < 1.0) & (lanes.attentive[i] > 0.0)
    exponent = exponent if is_possible else -math.inf
    factor = (lanes.factor[i] if is_possible else 0.0) * lanes.attentive[i]
    mixed = factor * exp_minus(smaller(abs(exponent), _DEEPEST_BESIDE_A_LAPSE)) + lapse_density
    has_lapse = lapse_density > 0.0
    lanes.value[i] = log(mixed if has_lapse else larger(factor, TINY)) + (0.0 if has_lapse else exponent)


@inlined
def _scaled(i: int, lanes: Any, top: float) -> None:
    lanes.value[i] = lanes.factor[i] * exp_minus(smaller(abs(top - lanes.exponent[i]), _DEEPEST_BESIDE_A_LAPSE))


@subroutine
def _fill_terms(lanes: Any, count: int) -> None:
    for_each(_terms, count, (lanes,))


@inlined
def _gaps_and_drift(numbers: Floats, row: int, outcome: int) -> tuple[float, float, float]:
    above, below = numbers[row, UPPER_BOUND] - numbers[row, START], numbers[row, START] - numbers[row, LOWER_BOUND]
    is_upper, drift = outcome == UPPER, numbers[row, DRIFT]
    return (above if is_upper else below), (below if is_upper else above), (drift if is_upper else -drift)


@subroutine
def _mean_over_starts(numbers: Floats, row: int, t: float, outcome: int, lanes: Any) -> float:
    """The logarithm of the mean density, by Gauss's rule on the starts that have a part in it."""
    if not TINY < t < _LONGEST:
        return -math.inf
    gap, other_gap, drift = _gaps_and_drift(numbers, row, outcome)
    half = 0.5 * numbers[row, START_WIDTH]
    sigma, variance = numbers[row, SIGMA], numbers[row, DRIFT_SD] ** 2
    # The exponent is a parabola in the gap. `best` is the shift of the gap that comes nearest to its top.
    to_top = drift * t - gap
    best = smaller(larger(to_top, -half), half)
    beyond, depth = abs(to_top - best), 2.0 * _DEEPEST_START * t * (sigma * sigma + variance * t)
    reach = depth / (beyond + math.sqrt(beyond * beyond + depth))
    before, after = smaller(reach, best + half), smaller(reach, half - best)
    for i in range(LANE_GROUP):
        shift = (before + after) * _START_FRACTIONS[i] - before
        lanes.gap[i], lanes.other_gap[i] = (gap + best) + shift, (other_gap - best) - shift
        lanes.time[i], lanes.drift[i] = t, drift
        lanes.variance[i], lanes.sigma[i] = variance, sigma
    _fill_terms(lanes, signed(LANE_GROUP))
    top = lanes.exponent[0]
    for i in range(LANE_GROUP):
        top = larger(top, lanes.exponent[i])
    for_each(_scaled, LANE_GROUP, (lanes, top))
    total = 0.0
    for i in range(LANE_GROUP):
        total += _START_WEIGHTS[i] * lanes.value[i]
    return top + math.log(larger(total * (before + after) / (2.0 * half), TINY))


@kernel
def fill_log_densities(
    numbers: Floats, rows: Ints, times: Floats, outcomes: Ints, are_responses: bool, scratch: np.ndarray, out: Floats
) -> int:
    """The log density at each time, for its row or, if no rows are given, for the first.

    For decision times it is complete. Response times take in the non-decision time and the lapse. Of those, one that
    needs an integral gets NaN, and their number is returned.
    """
    lanes, left = scratch[0], 0
    for first in range(0, len(times), _BLOCK):
        count = min(_BLOCK, len(times) - first)
        for i in range(count):
            row, t = rows[first + i] if len(rows) else 0, times[first + i]
            lanes.gap[i], lanes.other_gap[i], lanes.drift[i] = _gaps_and_drift(numbers, row, outcomes[first + i])
            lanes.variance[i], lanes.sigma[i] = numbers[row, DRIFT_SD] ** 2, numbers[row, SIGMA]
            lapse, window = numbers[row, LAPSE] * are_responses, numbers[row, LAPSE_WINDOW]
            lanes.time[i], lanes.attentive[i] = t - numbers[row, NONDECISION] * are_responses, 1.0 - lapse
            lanes.lapse_density[i] = 0.5 * lapse / window * ((t >= 0.0) & (t <= window))
        _fill_terms(lanes, count)
        for_each(_logarithm, count, (lanes,))
        for i in range(count):
            row, outcome = rows[first + i] if len(rows) else 0, outcomes[first + i]
            is_plain = (numbers[row, START_WIDTH] + numbers[row, NONDECISION_WIDTH] == 0.0) & (outcome >> 1 == LOWER)
            is_faint = 0.0 < lanes.lapse_density[i] < _LEAST_LAPSE_DENSITY
            is_left = are_responses & (is_faint | (not is_plain))
            out[first + i] = math.nan if is_left else lanes.value[i]
            left += is_left
    for i in range(0 if are_responses else len(times)):
        row = rows[i] if len(rows) else 0
        if numbers[row, START_WIDTH] > 0.0:
            out[i] = _mean_over_starts(numbers, row, times[i], outcomes[i], lanes)
    return left
