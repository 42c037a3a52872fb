"""Where a function, or one of its first derivatives, jumps."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON

_ORDER = 6
_SHARES = (np.arange(96) + 0.5) / 96
# A difference of that order is rounding below so many roundings of the values.
_NOISE = 2.0**_ORDER * 16
# At a breakpoint the largest difference is this many times any that is not beside it.
_ISOLATION = 20.0
# Each look is about ten times as close as the last, so these get down to rounding.
_MOST_LOOKS = 20
# A breakpoint this near an edge, as a share of the width, is that edge.
_AT_EDGE = 1e-4
_LEAST_ROUNDINGS = 256  # The width of the closest look.
_DIGITS = 17  # They tell any two floats apart.


def breakpoint_of(function: Callable[[Floats], Floats], low: float, high: float) -> float | None:
    """The strongest one strictly between two places, found by zooming in on the largest sixth difference."""
    left, right, found = low, high, None
    least_width = _LEAST_ROUNDINGS * EPSILON * max(abs(low), abs(high))
    noise = 0.0
    for _ in range(_MOST_LOOKS):
        places = left + (right - left) * _SHARES
        values = function(places)
        if not np.isfinite(values).all():
            return None
        differences = np.abs(np.diff(values, _ORDER))
        if not noise:
            noise = _NOISE * EPSILON * (np.abs(values).max() + np.ptp(values) * max(abs(low), abs(high)) / (high - low))
        peak = int(np.argmax(differences))
        if differences[peak] <= noise:
            break
        others = np.delete(differences, slice(max(peak - _ORDER, 0), peak + _ORDER + 1)).max()
        left = places[peak - 1] if peak > 0 else left
        right = places[peak + _ORDER + 1] if peak + _ORDER + 1 < len(places) else right
        is_isolated = differences[peak] > _ISOLATION * others or (found is not None and others <= noise)
        found = _roundest_between(left, right) if is_isolated else None
        if right - left <= least_width:
            break
    if found is None or min(found - low, high - found) <= _AT_EDGE * (high - low):
        return None
    return found


def _roundest_between(left: float, right: float) -> float:
    """The number with the fewest decimal digits, which is where a user is likely to have put it."""
    if left <= 0.0 <= right:
        return 0.0
    middle = 0.5 * (left + right)
    candidates = (float(f"{middle:.{digits}e}") for digits in range(_DIGITS))
    return next(candidate for candidate in candidates if left <= candidate <= right)
