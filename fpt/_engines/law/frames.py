"""One panel in the frame where the process is a Wiener process.

With the gain G = exp(∫alpha) and the path M of the flow from 0, Y = (X − M) / G is a Wiener process in the clock
∫(sigma / G)², and a level b moves at the speed (b′ − alpha b − drift) / G. Each panel has its own frame, which starts
at X, so nothing overflows and short intervals keep their digits.
"""

import math

import numpy as np

from ..._numerics.elementary import EPSILON, TINY
from ..._numerics.jit import deferred
from ..._numerics.vectors import Vector, exp, filled, greatest, lane, least, load, magnitude, store
from .gauss_rule import FRACTIONS, gauss_sum, integral_of, tail_of
from .law_records import ABSENT_LEVEL, ALPHA, DRIFT, SIGMA, Record, Tables

# The quadrature is graded for a clock whose rate varies by less than this within a panel.
_MOST_CLOCK_VARIATION = 500.0
_MOST_CLOCK_BLUR = 0.01
# Gauss's rule integrates to rounding a rate whose last terms are this share of it.
_ROUGHEST_RATE = 1e-8
# A drift is judged as if it moved the path by at least this share of its deviation.
_FAINT_PUSH = 1e-4
_ROUNDINGS = 16.0
# Past this, exp(∫alpha) is no polynomial of degree 15.
MOST_RELAXATIONS = 2.6


@deferred
def series_at(state: Record, tables: Tables, function: int, elapsed: Vector) -> tuple[Vector, Vector]:
    """The values and the slopes of a function at these times after the present, by Clenshaw's recurrence."""
    first, cursor = state.first_term[function], state.cursor[function]
    if not math.isnan(state.constants[function]):
        return filled(state.constants[function]), filled(0.0)
    stretch = 2.0 / (tables.knots[cursor + 1] - tables.knots[cursor])
    x = (state.origin - tables.knots[cursor] + state.offset + elapsed) * stretch - 1.0
    value = earlier_value = slope = earlier_slope = filled(0.0)
    for k in range(state.term_count[function] - 1, 0, -1):
        slope, earlier_slope = 2.0 * (x * slope + value) - earlier_slope, slope
        value, earlier_value = 2.0 * x * value - earlier_value + tables.terms[first + k], value
    return x * value - earlier_value + tables.terms[first], (x * slope + value - earlier_slope) * stretch


@deferred
def value_after(state: Record, tables: Tables, function: int, elapsed: float) -> float:
    """The value of a function at one time after the present."""
    return lane(series_at(state, tables, function, filled(elapsed))[0], 0)


@deferred
def build_frame(state: Record, tables: Tables, frame: Record, width: float, is_root: bool | np.bool_) -> None:
    """Describe the panel of this width that starts at the present."""
    fractions = load(FRACTIONS)
    elapsed = width * fractions * fractions if is_root else width * fractions
    pace = width * fractions if is_root else filled(0.5 * width)  # dt / dx
    alpha, _ = series_at(state, tables, ALPHA, elapsed)
    sigma, _ = series_at(state, tables, SIGMA, elapsed)
    drift, _ = series_at(state, tables, DRIFT, elapsed)
    if state.is_reverting:
        drift = alpha * (drift - state.centre)
        alpha = 0.0 - alpha
    else:
        drift = drift + alpha * state.centre

    relaxations = gauss_sum(magnitude(alpha * pace))
    shrink = exp(0.0 - integral_of(alpha * pace))
    variance_rate = (sigma * shrink) * (sigma * shrink)
    clock_rate = variance_rate * pace
    push = drift * shrink * pace
    frame.width = width
    frame.is_root = is_root
    frame.gain = math.exp(gauss_sum(alpha * pace))
    frame.shift = frame.gain * gauss_sum(push)
    frame.duration = gauss_sum(clock_rate)
    store(frame.clock_rate, clock_rate)
    store(frame.clock, integral_of(clock_rate))

    precision = min(_ROUGHEST_RATE, state.atol)
    length = math.sqrt(frame.duration + state.variance)
    frame.is_smooth = (
        relaxations <= 2.0 * MOST_RELAXATIONS
        and tail_of(alpha * pace) <= precision
        and tail_of(shrink) <= precision * greatest(shrink)
        and tail_of(push) <= precision * (greatest(magnitude(push)) + _FAINT_PUSH * length)
    )
    frame.clock_blur = min(state.blur[SIGMA] / (greatest(magnitude(sigma)) + TINY), _MOST_CLOCK_BLUR)
    frame.is_evenly_noisy = (
        greatest(variance_rate) < _MOST_CLOCK_VARIATION * least(variance_rate)
        and tail_of(clock_rate) <= (_ROUGHEST_RATE + 4.0 * frame.clock_blur) * frame.duration
    )

    for side in range(2):
        frame.is_present[side] = abs(state.level[side]) < ABSENT_LEVEL
        frame.end_level[side] = value_after(state, tables, side, width) - state.centre
        if not frame.is_present[side]:
            continue
        _, slope = series_at(state, tables, side, elapsed)
        flow = alpha * (state.level[side] + integral_of(slope * pace))
        velocity = slope - flow - drift
        # A path that only tends to a level must not be pushed across by rounding.
        if greatest(magnitude(velocity)) <= 4.0 * EPSILON * greatest(magnitude(flow) + magnitude(drift)):
            velocity = filled(0.0)
        speed = velocity * shrink * pace
        store(frame.speed[side], speed)
        store(frame.rise[side], integral_of(speed))
        frame.whole_rise[side] = gauss_sum(speed)
        # Adding up the slope keeps the digits of a small gap, which the table's own value would blur.
        followed = state.level[side] + gauss_sum(slope * pace)
        if abs(followed - frame.end_level[side]) <= state.blur[side]:
            frame.end_level[side] = followed
        allowed = precision * (greatest(magnitude(speed)) + math.sqrt(frame.duration)) + state.blur[side]
        # Where the flow turns with no noise, the speed is below the error of the coefficients' tables.
        allowed += (state.blur[DRIFT] + state.blur[ALPHA] * abs(state.level[side])) * greatest(shrink * pace)
        frame.is_smooth &= tail_of(speed) <= allowed + _ROUNDINGS * EPSILON * greatest(magnitude(push))
