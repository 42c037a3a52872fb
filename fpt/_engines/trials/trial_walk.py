"""A walk between two bounds, with its own drift, leak, noise and bounds for each path.

Each step has the frame in which X is a Wiener process, exp(leak s) X less the integral of the drift, in the clock
(exp(2 leak s) − 1) / (2 leak). It draws the meeting with a line inside each bound. Paths go one after another.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY, exp_minus, larger, log_ratio, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.philox import STEPS, normal_pair_and_uniform, stream_key
from ..._numerics.polynomials import gauss_rule
from ..._tables.chebyshev import DEGREE
from ..walks.meeting import ROUNDING, span_between_two, step_between_two, step_deviations
from .outcomes import LOWER, NO_RESPONSE, UPPER
from .trial_model import DRIFT, LEAK, LOWER_BOUND, SIGMA, UPPER_BOUND

# What the kernel returns, and the entries of its cursor.
DONE, PAUSED, TABLE_ENDED = range(3)
PATH, STEP, PIECE, WORK = range(4)
TERMS = DEGREE + 1
_STEPS_A_CALL = 2**18
# Within a step exp(leak s) stays within √2 of 1, and Gauss's rule integrates it times the drift to rounding.
_MOST_CLOCK = 0.25
_MOST_CLOCK_GAIN = 2.0**1.5
_FRACTIONS, _WEIGHTS = gauss_rule(10)
_GOING_ON = -2
_LEAST_JUMP = 1e-11  # As a share of the bounds. Two pieces of a smooth one may fail to meet by less.


class WalkTable(NamedTuple):
    """Polynomials in x from −1 to 1 between the knots, which are added to the drift and the bounds of a row."""

    knots: Floats
    powers: Floats  # (pieces, curves, TERMS)
    curves: Ints  # (rows, 3): the curve for each of these columns of each row, or −1 for none.
    horizon: float


class Walkers(NamedTuple):
    """The paths of a row follow one another. Times and states go in as the starts, and come out as the ends."""

    numbers: Floats
    drifts: Floats  # One for each path, in place of its row's.
    deadlines: Floats
    times: Floats
    states: Floats
    faces: np.ndarray


@inlined
def _value_and_slope(powers: Floats, function: int, terms: int, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for k in range(terms - 1, -1, -1):
        value, slope = value * x + powers[function, k], slope * x + value
    return value, slope


@subroutine
def _load_piece(
    table: WalkTable, walkers: Walkers, row: int, path: int, piece: int, own: Floats
) -> tuple[float, float]:
    """Fill in a path's polynomials. Returns the most that the upper bound, and the lower, bends inward in its clock."""
    for function in range(3):
        curve = table.curves[row, function]
        for k in range(TERMS):
            own[function, k] = table.powers[piece, curve, k] if curve >= 0 else 0.0
        own[function, 0] += walkers.drifts[path] if function == DRIFT else walkers.numbers[row, function]
    leak, stretch = walkers.numbers[row, LEAK], 2.0 / (table.knots[piece + 1] - table.knots[piece])
    upper = lower = 0.0
    for k in range(TERMS):
        # The second derivative has the sign of bound″ − leak² bound − drift′ + leak · drift.
        push = leak * own[DRIFT, k] - (stretch * (k + 1) * own[DRIFT, k + 1] if k + 1 < TERMS else 0.0)
        above, below = push - leak * leak * own[UPPER_BOUND, k], push - leak * leak * own[LOWER_BOUND, k]
        if k + 2 < TERMS:
            above += stretch * stretch * (k + 1) * (k + 2) * own[UPPER_BOUND, k + 2]
            below += stretch * stretch * (k + 1) * (k + 2) * own[LOWER_BOUND, k + 2]
        upper, lower = upper + (abs(above) if k else -above), lower + (abs(below) if k else below)
    gain = _MOST_CLOCK_GAIN if leak < 0.0 else 1.0
    return gain * larger(upper, 0.0), gain * larger(lower, 0.0)


@inlined
def _clock_after(elapsed: float, leak: float) -> float:
    return math.expm1(2.0 * leak * elapsed) / (2.0 * leak) if abs(leak * elapsed) > TINY else elapsed


@subroutine
def _pushed(own: Floats, x: float, reach: float, relaxations: float) -> float:
    """The mean of exp(leak s) times the drift, over a step that moves x by `reach`."""
    total = 0.0
    for i in range(len(_FRACTIONS)):
        drift, _ = _value_and_slope(own, DRIFT, TERMS, x + reach * _FRACTIONS[i])
        total += _WEIGHTS[i] * drift * (exp_minus(1.0 - relaxations * _FRACTIONS[i]) * math.e if relaxations else 1.0)
    return total


@kernel
def walk_trials(table: WalkTable, walkers: Walkers, seed_key: int, miss: float, cursor: Ints, own: Floats) -> int:
    """Go on from the cursor for some milliseconds, or until a path needs a longer table. `own` is scratch."""
    key, log_inverse_miss = stream_key(seed_key, STEPS, 0, 0), -math.log(miss)
    repeats, budget = len(walkers.times) // len(walkers.numbers), _STEPS_A_CALL
    terms = TERMS if table.powers.shape[1] else 1
    while cursor[PATH] < len(walkers.times):
        path, step = cursor[PATH], cursor[STEP]
        piece, loaded = cursor[PIECE], -1
        row = path // repeats
        leak, noise = walkers.numbers[row, LEAK], walkers.numbers[row, SIGMA] ** 2
        t, state = walkers.times[path], walkers.states[path]
        face, deadline = _GOING_ON, walkers.deadlines[path]
        upper_bend = lower_bend = 0.0
        longest = _MOST_CLOCK / larger(abs(leak), TINY)
        while budget > 0:
            if t >= table.knots[piece + 1] and t < table.horizon:
                piece += 1
            if piece + 1 == len(table.knots):
                break
            if piece != loaded:
                upper_bend, lower_bend = _load_piece(table, walkers, row, path, piece, own)
                loaded = piece
            stretch, end = (
                2.0 / (table.knots[piece + 1] - table.knots[piece]),
                smaller(table.knots[piece + 1], deadline),
            )
            x = (t - table.knots[piece]) * stretch - 1.0
            drift, _ = _value_and_slope(own, DRIFT, terms, x)
            upper, upper_slope = _value_and_slope(own, UPPER_BOUND, terms, x)
            lower, lower_slope = _value_and_slope(own, LOWER_BOUND, terms, x)
            above, below = upper - state, state - lower
            upper_speed = upper_slope * stretch + leak * upper - drift
            lower_speed = drift - leak * lower - lower_slope * stretch
            # What rounding may leave of a gap, from that of the bound and that of the time.
            is_upper = above < below
            level, speed = (upper, upper_speed) if is_upper else (lower, lower_speed)
            if smaller(above, below) <= ROUNDING * (abs(level) + abs(upper - lower) + abs(speed) * t):
                face = UPPER if is_upper else LOWER
                is_jumped_over = smaller(above, below) < -_LEAST_JUMP * (abs(upper) + abs(lower))
                state = state if is_jumped_over else level
                break
            if t >= deadline:
                face = NO_RESPONSE
                break

            # A line then leaves at most half of a gap unused.
            span = smaller(longest, math.sqrt(smaller(above / (upper_bend + TINY), below / (lower_bend + TINY))))
            whole = _clock_after(end - t, leak) if end - t < 2.0 * span else math.inf
            span, reach = smaller(span, whole), step_deviations(log_inverse_miss, step) * math.sqrt(noise)
            slopes = upper_speed - 0.5 * upper_bend * span, lower_speed - 0.5 * lower_bend * span
            span = smaller(span, span_between_two(reach, (above, below), slopes))
            slopes = upper_speed - 0.5 * upper_bend * span, lower_speed - 0.5 * lower_bend * span
            draws = normal_pair_and_uniform(key, path, step)
            clock, move, side = step_between_two(draws, span, noise, (above, below), slopes)
            step, budget = step + 1, budget - 1

            elapsed, gain = clock * log_ratio(2.0 * leak * clock), math.sqrt(1.0 + 2.0 * leak * clock)
            if table.curves[row, DRIFT] < 0:
                push = drift * 2.0 * clock / (gain + 1.0)
            else:
                push = elapsed * _pushed(own, x, elapsed * stretch, leak * elapsed)
            t, state = (end if clock >= whole else smaller(t + elapsed, end)), (state + move + push) / gain
            if side >= 0 and leak == 0.0 and terms == 1:  # The line is the bound.
                face, state = (UPPER, upper) if side == 0 else (LOWER, lower)
                break
        walkers.times[path], walkers.states[path] = t, state
        if face == _GOING_ON:
            cursor[STEP], cursor[PIECE] = step, piece
            return TABLE_ENDED if budget > 0 else PAUSED
        walkers.faces[path] = face
        cursor[PATH] += 1
        cursor[WORK] += step
        cursor[STEP] = cursor[PIECE] = 0
        budget -= 1
    return DONE
