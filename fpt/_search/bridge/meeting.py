"""When a Brownian bridge meets a straight line."""

import math

from ..._numerics.elementary import TINY, exp_minus, larger, log
from ..._numerics.jit import inlined

# Step k of a path may overlook miss · _HEAD_START / ((k + _HEAD_START) (k + _HEAD_START + 1)). These add up to miss.
_HEAD_START = 16.0


@inlined
def meeting_probability(gap_left: float, gap_right: float, variance: float) -> float:
    """The probability that a Brownian bridge meets a line at these gaps from its ends."""
    return exp_minus(2.0 * gap_left * larger(gap_right, 0.0) / larger(variance, TINY))


@inlined
def meeting_fraction(gap_left: float, gap_right: float, variance: float, normal: float, uniform: float) -> float:
    """How far along the bridge first meets the line, given that it does.

    This is x / (1 + x) for an inverse Gaussian x, drawn as by Michael, Schucany and Haas, in a form that holds for
    a variance or a right gap of zero.
    """
    right = abs(gap_right)
    spread = normal * normal * variance / (2.0 * gap_left)
    root = right + spread + math.sqrt(spread * (spread + 2.0 * right))
    is_early = uniform * (root + right) <= root
    top = gap_left if is_early else gap_left * root
    return top / (top + (root if is_early else right * right))


@inlined
def step_exponent(log_inverse_miss: float, step: int) -> float:
    """Minus the logarithm of what this step of a path may overlook."""
    count = step + _HEAD_START
    return log_inverse_miss + log(count * (count + 1.0) * (1.0 / _HEAD_START))


@inlined
def overlooked_share(steps: int) -> float:
    """The share of `miss` that a path's first steps may overlook together."""
    return steps / (steps + _HEAD_START)


@inlined
def time_out_of_reach(gap: float, closing_speed: float, reach: float) -> float:
    """The time t at which gap = closing_speed · t + reach · √t."""
    root = 2.0 * gap / larger(reach + math.sqrt(reach * reach + 4.0 * closing_speed * gap), 1e-150 * gap + TINY)
    return root * root
