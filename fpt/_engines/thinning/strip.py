"""A Wiener process between two straight lines that need not be parallel, until it meets one."""

import math
from typing import Any

from ..._numerics.elementary import exp_minus, exp_minus_ceiling, larger, smaller
from ..._numerics.jit import deferred, inlined
from ..._numerics.philox import normal_and_uniform
from ..walks.meeting import first_meeting
from .steps import Line, uniform_pair

# A term of a series of images is dropped beyond this exponent. With width² ≥ time, so many terms get there.
_LAST_EXPONENT = 37.0
_MOST_IMAGES = 8
# A time of meeting is accepted more than once in a few thousand tries: see NEAR_LINE.
_MOST_TRIES = 2**20
# A path within this many deviations of one line keeps the other so many variances away, which it then never meets.
NEAR_LINE, FAR_LINE = 1e-3, 128.0


@inlined
def _chance_first(gap: float, end_gap: float, width: float, end_width: float, factor: float) -> float:
    """The probability that a bridge meets one line before the other. It ends inside that one. `factor` is 2 / time."""
    chance = 0.0
    for k in range(_MOST_IMAGES):
        exponent = factor * (k * width + gap) * (k * end_width + end_gap)
        if exponent > _LAST_EXPONENT:
            break
        chance += exp_minus(exponent)
        exponent = factor * (k + 1) * ((k + 1) * width * end_width + width * end_gap - end_width * gap)
        if exponent > _LAST_EXPONENT:
            break
        chance -= exp_minus(larger(exponent, 0.0))
    return chance


@inlined
def _chance_untouched(gap: float, width: float, end_width: float, factor: float) -> float:
    """The probability that a path has not met the other line, given the time at which it first meets one."""
    chance = gap
    for k in range(1, _MOST_IMAGES):
        reach = k * width
        exponent = factor * k * end_width * (reach - gap)
        if exponent > _LAST_EXPONENT:
            break
        chance += (gap - 2.0 * reach) * exp_minus(exponent)
        chance += (gap + 2.0 * reach) * exp_minus(factor * k * end_width * (reach + gap))
    return chance / gap


@inlined
def cross_strip(
    key: int, index: int, path: Any, upper: Line, lower: Line, span: float, normal: float, uniform: float
) -> tuple[float, float]:
    """The time that passes, which is less than `span` if a line is met, and the displacement."""
    move, factor = math.sqrt(span) * normal, 2.0 / span
    upper_end, lower_end = upper.gap + upper.slope * span - move, lower.gap + lower.slope * span + move
    either = exp_minus_ceiling(factor * upper.gap * larger(upper_end, 0.0))
    either += exp_minus_ceiling(factor * lower.gap * larger(lower_end, 0.0))
    if uniform > either:
        return span, move
    return _meet_a_line(key, index, path, upper, lower, span, move, uniform)


@deferred
def _meet_a_line(
    key: int, index: int, path: Any, upper: Line, lower: Line, span: float, move: float, uniform: float
) -> tuple[float, float]:
    upper_end, lower_end = upper.gap + upper.slope * span - move, lower.gap + lower.slope * span + move
    side = 1.0 if upper_end < lower_end else -1.0
    line, other = (upper, lower) if side > 0.0 else (lower, upper)
    end_gap, other_end_gap = smaller(upper_end, lower_end), larger(upper_end, lower_end)
    width, end_width, factor = upper.gap + lower.gap, upper_end + lower_end, 2.0 / span
    other_chance = _chance_first(other.gap, other_end_gap, width, end_width, factor)
    if uniform < other_chance:
        side, line, end_gap = -side, other, other_end_gap
    elif end_gap > 0.0 and uniform > other_chance + _chance_first(line.gap, end_gap, width, end_width, factor):
        return span, move

    elapsed = span
    for _ in range(_MOST_TRIES):
        normal, choice = normal_and_uniform(key, index, path.steps)
        verdict = uniform_pair(key, index, path.steps + 1)[0]
        path.steps += 2
        elapsed = span * first_meeting(line.gap, end_gap, span, normal, choice)[0]
        width_then = width + (upper.slope + lower.slope) * elapsed
        if verdict < _chance_untouched(line.gap, width, width_then, 2.0 / elapsed):
            break
    return elapsed, side * (line.gap + line.slope * elapsed)
