"""Whether a few paths stay so long in a deep well that a moment needs them, while something depends on time."""

import math

import numpy as np

from ...._tables.probing import spread_shares
from .equation import Equation
from .landscape import Landscape

# The wells are looked at at these multiples of the time by which the paths have left. None is in step with a period.
_LATER = 1e4 ** spread_shares(24)
_EARLIER = np.array([0.0, 0.013, 0.11, 0.29, 0.47, 0.73, 1.0])


def log_stay_in_traps(equation: Equation, now: float, log_harmless: float) -> float:
    """Roughly, the longest that a path may stay after `now`. The search ends once that is found to be harmless."""
    least = math.log(equation.horizon)
    for t in now * _LATER:
        if least <= log_harmless or t > equation.horizon:
            break
        try:
            least = min(least, float(np.logaddexp(math.log(t), Landscape(equation, t).log_longest_stay())))
        except ValueError:  # A recording has ended.
            continue
    return least


def are_traps_in_reach(equation: Equation, now: float, power: int, log_floor: float, log_allowed: float) -> bool:
    """Whether the paths that a march loses below exp(`log_floor`) would matter, were all held still at some time."""
    for t in now * np.append(_EARLIER, _LATER[1:4]):
        try:
            missed = Landscape(equation, min(t, equation.horizon)).log_missed(None, power, log_floor)
        except ValueError:
            continue
        if not missed < log_allowed:
            return True
    return False
