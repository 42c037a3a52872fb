"""An estimate of the chance that the survivors ever meet a barrier, from the scale function."""

import math

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import HUGE
from ...._tables.probing import spread_shares
from .equation import OUT_OF_REACH, OUTWARD, Equation, Outcome
from .nodal_density import Density

# Coefficients and levels that depend on time are probed at so many times, up to this multiple of the present.
_PROBED_TIMES, _FORESIGHT = 96, 1e4
_TIMES_FOR_AN_END = 2**14  # An end that is out of reach may be within it only briefly.
# The scale function is integrated over distances in these shares of the survivors' greatest.
_SHARES = np.exp2(np.append(np.arange(-100, -12, 1.0), np.arange(-12, 24, 1 / 16)))
_TOWARD_AN_END = 1 - np.exp2(np.arange(-1, -200, -1 / 4))
# A straight line behind a moving level gives up this share of its speed.
_SLOPE_MARGIN = 0.1


def chance_of_passage(equation: Equation, density: Density, now: float, *, is_quiet: bool) -> float:
    """As a share of the survivors. With no horizon, and if none has left for long, the mean drift is trusted."""
    if any(_may_fail(equation, side) for side in range(2)):
        return 1.0
    last = min(equation.horizon, _FORESIGHT * now)
    shares = np.append(spread_shares(_PROBED_TIMES - 1), 1.0)
    times = np.sort(now * (last / now) ** shares) if not equation.is_autonomous else np.array([now])
    if last < equation.horizon < math.inf and not equation.is_autonomous:
        return 1.0
    by_mean = is_quiet and math.isinf(equation.horizon)
    return sum(_chance_on(equation, density, side, times, by_mean) for side in range(2))


def _may_fail(equation: Equation, side: int) -> bool:
    """Whether paths that go on may yet explode, or meet another failure that must be reported."""
    stop = equation.stops[side]
    is_plain_infinity = math.isinf(equation.process.domain[side]) and abs(stop.places[0]) > OUT_OF_REACH
    is_open = equation.limit(side, np.zeros(1)).outcome is Outcome.FAILURE
    return is_open and not is_plain_infinity


def _chance_on(equation: Equation, density: Density, side: int, times: Floats, by_mean: bool) -> float:
    outward, far_stop = OUTWARD[side], equation.stops[1 - side]
    levels = outward * equation.interval[side].at(times)[0]
    stop = equation.stops[side]
    if equation.may_open(side) and equation.reaches_end(side, np.geomspace(times[0], times[-1], _TIMES_FOR_AN_END)):
        return 1.0
    is_behind_wall = stop.outcome is Outcome.REFLECTION and levels.min() > outward * stop.true_place
    if levels.min() >= HUGE or is_behind_wall or not equation.can_pass(side):
        return 0.0
    if far_stop.outcome is Outcome.REFLECTION and math.isfinite(far_stop.places[0]):
        return 1.0
    far_end, slope = outward * equation.process.domain[1 - side], 0.0
    if math.isinf(far_end) and levels.max() < HUGE and len(times) > 1:
        slope = (levels[-1] - levels[0]) / (times[-1] - times[0])
        slope -= _SLOPE_MARGIN * abs(slope)
    rise = slope * (times - times[0])
    line = (levels - rise).min() + rise
    gaps = line[0] - outward * (density.edges[1:] if side else density.edges[:-1])
    room = line[0] - far_end
    if not gaps.max() > 0:
        return 1.0
    distances = gaps.max() * _SHARES
    distances = np.append(0.0, distances[distances < 0.5 * room])
    distances = np.append(distances, room * _TOWARD_AN_END) if math.isfinite(room) else distances
    middles = 0.5 * (distances[1:] + distances[:-1])
    drift, diffusivity = equation.at(times[:, None], outward * (line[:, None] - middles))
    away = slope - outward * drift
    ratios = away.mean(axis=0) / diffusivity.mean(axis=0) if by_mean else (away / diffusivity).min(axis=0)
    count = int(np.append(np.isfinite(ratios) & (np.diff(distances) > 0), False).argmin())
    if count < 2:
        return 1.0
    steps = np.diff(distances)[:count]
    log_terms = np.log(steps) - np.append(0.0, np.cumsum(ratios[:count] * steps)[:-1])
    log_tails = np.logaddexp.accumulate(log_terms[::-1])[::-1]
    chances = np.exp(log_tails - log_tails[0])
    if log_terms[-1] >= log_terms[-2]:  # The scale function has no bound, so every path comes back.
        return 1.0
    rows = np.clip(np.searchsorted(distances, gaps, "right") - 1, 0, count - 1)
    return float(np.abs(density.masses[0].parts.sum(axis=1)) @ chances[rows])
