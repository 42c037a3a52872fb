"""When a Wiener process meets a straight line, or a moving sphere."""

import math

from ..._numerics.elementary import EPSILON, TINY, exp_minus, larger, log, log_ceiling, small_float, smaller
from ..._numerics.jit import inlined

# Two standard normals and a uniform.
Draws = tuple[float, float, float]
# The move over a whole step, the line that it meets or −1, its gaps to that line at both ends, and a fresh uniform.
Meeting = tuple[float, int, float, float, float]

# Step k of a path may overlook miss · h / ((k + h) (k + h + 1)), for this h. Any h makes these add up to miss.
_STEP_OFFSET = 16.0
# Near a curved barrier a step lasts at most this times the gap, in units in which the curve's stretch lasts 1.
# The line then hugs the barrier, so that a meeting leaves a gap of the order of the last one cubed.
CAUTION = 16.0
# A path is on a barrier if its gap is no more than this share of its size.
ON_BARRIER = 2.0 * EPSILON
# The share of a value that a few roundings may make up, with a margin.
ROUNDING = 16.0 * EPSILON
# These keep a quotient finite: the least span of clock, and the least divisor for each unit of a gap.
_LEAST_SPAN = 1e-200
_LEAST_DIVISOR = 1e-150


@inlined
def meeting_probability(gap_left: float, gap_right: float, variance: float) -> float:
    """The probability that a Brownian bridge meets a line at these gaps from its ends."""
    return exp_minus(gap_left * larger(gap_right, 0.0) * (2.0 / larger(variance, TINY)))


@inlined
def first_meeting(
    gap_left: float, gap_right: float, variance: float, normal: float, uniform: float
) -> tuple[float, float]:
    """How far along the bridge first meets the line, given that it does, and its height above its chord there.

    The first is x / (1 + x) for an inverse Gaussian x, drawn as by Michael, Schucany and Haas, in a form that holds for
    a variance or a right gap of zero. The second is not read off the line, which would cancel if that is steep.
    """
    right = abs(gap_right)
    spread = normal * normal * variance / (2.0 * gap_left)
    excess = spread + math.sqrt(spread * (spread + 2.0 * right))
    root = right + excess
    is_early = uniform * (root + right) <= root
    top = gap_left if is_early else gap_left * root
    inverse = 1.0 / (top + (root if is_early else right * right))
    fraction = smaller(top * inverse, 1.0)
    return fraction, (gap_left * inverse) * (excess if is_early else -right * excess) + fraction * (right + gap_right)


@inlined
def step_deviations(log_inverse_miss: float, step: int) -> float:
    """A z for which exp(−z² / 2) is at most what this step of a path may overlook."""
    count = small_float(step, 0) + _STEP_OFFSET
    exponent = log_inverse_miss + log_ceiling(count * (count + 1.0) * (1.0 / _STEP_OFFSET))
    # A tangent to the square root lies above it, and costs no division in the loop.
    tangent_point = log_inverse_miss + 4.0
    return (exponent + tangent_point) * (1.0 / math.sqrt(2.0 * tangent_point))


@inlined
def overlooked_share(steps: int) -> float:
    """The share of `miss` that a path's first steps may overlook together."""
    return steps / (steps + _STEP_OFFSET)


@inlined
def time_out_of_reach(gap: float, closing_speed: float, reach: float) -> float:
    """The first time t at which gap = closing_speed · t + reach · √t, or a safe time if there is none."""
    rest = math.sqrt(larger(reach * reach + 4.0 * closing_speed * gap, 0.0))
    root = 2.0 * gap / larger(reach + rest, _LEAST_DIVISOR * gap + TINY)
    return root * root


@inlined
def chord_slope(level: float, final_level: float, remaining: float) -> float:
    """The slope of the chord from a barrier's present level to a later one, lowered by its rounding."""
    return (final_level - level - ROUNDING * abs(level)) * (1.0 / (remaining + _LEAST_SPAN))


@inlined
def step_below_one(draws: Draws, span: float, noise: float, gap: float, slope: float) -> tuple[float, float, int]:
    """Run a Wiener process until it meets a line above it, or for `span`.

    Returns the time that passed, the displacement, and 0 if the line was met or else −1.
    """
    normal, other_normal, uniform = draws
    move = math.sqrt(noise * span) * normal
    gap_right = gap + slope * span - move
    chance = meeting_probability(gap, gap_right, noise * span)
    fraction, height = first_meeting(gap, gap_right, noise * span, other_normal, uniform / chance)
    has_met = uniform < chance
    return (
        (span * fraction if has_met else span),
        (height + fraction * move if has_met else move),
        (0 if has_met else -1),
    )


@inlined
def span_between_two(reach: float, gaps: tuple[float, float], slopes: tuple[float, float]) -> float:
    """A time in which a path meets one line and then the other with probability 2 exp(−z² / 2) at most.

    `reach` is z for a path with unit variance in unit time, and 0 for one with no noise.
    """
    there_and_back = gaps[0] + gaps[1] + smaller(gaps[0], gaps[1])
    parting_speed = smaller(slopes[0] + 2.0 * smaller(slopes[1], 0.0), slopes[1] + 2.0 * smaller(slopes[0], 0.0))
    # Lines that move away are seldom met even once, which takes 4 gap · slope off z². This is the tangent to that root.
    credit = 2.0 * larger(smaller(gaps[0] * slopes[0], gaps[1] * slopes[1]), 0.0) / (reach + TINY)
    return time_out_of_reach(there_and_back, -parting_speed, larger(reach - credit, 0.0))


@inlined
def step_between_two(
    draws: Draws, span: float, noise: float, gaps: tuple[float, float], slopes: tuple[float, float]
) -> tuple[float, float, int]:
    """As `step_below_one`, with line 0 above and line 1 below, for a span in which only one can be met.

    Each slope is the rate at which its line moves away.
    """
    normal, other_normal, uniform = draws
    meeting = side_met(normal, uniform, span, noise, gaps, slopes)
    move, side = meeting[0], meeting[1]
    elapsed, rise = step_to_line(other_normal, span, noise, meeting)
    return (span if side < 0 else elapsed), (move if side < 0 else rise), side


@inlined
def side_met(
    normal: float, uniform: float, span: float, noise: float, gaps: tuple[float, float], slopes: tuple[float, float]
) -> Meeting:
    """The first half of `step_between_two`: whether a line is met, and which."""
    variance = noise * span
    move = math.sqrt(variance) * normal
    right0, right1 = gaps[0] + slopes[0] * span - move, gaps[1] + slopes[1] * span + move
    chance0, chance1 = meeting_probability(gaps[0], right0, variance), meeting_probability(gaps[1], right1, variance)
    is_first = uniform < chance0
    other_side = 1 if 1.0 - uniform < chance1 else -1
    side = 0 if is_first else other_side
    gap = gaps[0] if is_first else gaps[1]
    right = right0 if is_first else right1
    return move, side, gap, right, (uniform if is_first else 1.0 - uniform) / (chance0 if is_first else chance1)


@inlined
def step_to_line(normal: float, span: float, noise: float, meeting: Meeting) -> tuple[float, float]:
    """The second half: the time that passes and the displacement, up to the line that is met."""
    move, side, gap, right, uniform = meeting
    fraction, height = first_meeting(gap, right, noise * span, normal, uniform)
    return span * fraction, fraction * move + (height if side == 0 else -height)


@inlined
def sphere_lifetime(gap: float, speed: float, spread: float, rank: float) -> float:
    """The S for which the moving sphere of squared radius rank · t · log(S / t) stays within a gap.

    That sphere is never wider than √(rank S / e). `spread` scales it, and `speed` closes the gap.
    """
    return time_out_of_reach(gap, speed, spread * math.sqrt(rank / math.e))


@inlined
def sphere_exit(lifetime: float, rank: float, squares: float, uniform: float) -> tuple[float, float]:
    """When a Wiener process leaves its moving sphere, and the multiple of a vector of normals at which it does.

    `squares` is that vector's squared length. The time is S exp(−G), where rank · G is chi-squared with rank + 2
    degrees of freedom, and the direction is uniform (Deaconu and Herrmann).
    """
    chi_squared = squares - 2.0 * log(uniform)
    elapsed = lifetime * exp_minus(chi_squared * (1.0 / rank))
    return elapsed, math.sqrt(elapsed * chi_squared / squares)
