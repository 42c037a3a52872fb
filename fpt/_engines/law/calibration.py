"""The level that gives a stated law: straight between the stated times, and found one of them after another."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON
from ..._processes.coefficients import Coefficients
from .law_records import ABSENT_LEVEL
from .march_state import March
from .span_series import Series, coefficient_series, constant_series

_ATOL = 1e-9
# On the normal quantile of the share of the survivors that leaves in one interval.
_CLOSE_ENOUGH, _FARTHEST_OFF = 2e-9, 1e-7
_MOST_TRIALS = 120
# A CDF that starts with zeros has underflowed or been rounded. These stand in for them.
_LARGEST_FOR_ZERO = 1e-20

# Takes the unknown and returns the normal quantile, which falls as the unknown grows, and the march that found it.
_Trial = Callable[[float], tuple[float, March]]


def levels_for(coefficients: Coefficients, times: Floats, cdf: Floats, sign: float, time_scale: float) -> Floats:
    """The level at each of some positive times. It is above the process if `sign` is 1, and below if it is −1."""
    zeros = int(np.argmax(cdf > 0))
    targets = cdf.copy()
    targets[:zeros] = min(_LARGEST_FOR_ZERO, 0.5 * cdf[zeros]) * np.arange(1, zeros + 1) / max(zeros, 1)
    calibration = _Calibration(coefficients, sign, time_scale)
    levels = [calibration.first_level(times[0], targets[0])]
    for time, target in zip(times[1:], targets[1:], strict=True):
        levels.append(calibration.next_level(time, target, levels[-1]))
    return np.array(levels)


class _Calibration:
    def __init__(self, coefficients: Coefficients, sign: float, time_scale: float) -> None:
        self._coefficients, self._time_scale = coefficients, time_scale
        self._sign = sign
        self._march: March
        self._crossed = 0.0
        self._speed = 0.0  # Of the level, outward, over the last interval.
        self._slope = math.nan  # Of the quantile against the level, at the last time.

    def first_level(self, time: float, target: float) -> float:
        """The unknown is the logarithm of the gap, which must stay positive."""
        start, series = float(self._coefficients.start[0]), coefficient_series(self._coefficients, 0.0, time)

        def trial(log_gap: float) -> tuple[float, March]:
            level = start + self._sign * math.exp(min(log_gap, math.log(ABSENT_LEVEL)))
            levels = (-math.inf, level) if self._sign > 0 else (level, math.inf)
            march = March(self._coefficients, levels, time_scale=min(self._time_scale, time), atol=_ATOL)
            return self._quantile(march, constant_series(level, 0.0), series, time), march

        length = self._length(0.0, time)
        log_gap, self._march, _ = _root(trial, special.ndtri(target), math.log(length), -1.0, 1.0, time)
        self._crossed = float(np.exp(self._march.pieces["log_mass"]).sum())
        return start + self._sign * math.exp(log_gap)

    def next_level(self, time: float, target: float, last: float) -> float:
        """The unknown is how far the level moves outward."""
        start, kept = self._march.now, len(self._march.branch().pieces)
        series, length = coefficient_series(self._coefficients, start, time), self._length(start, time)

        def trial(move: float) -> tuple[float, March]:
            half = 0.5 * self._sign * move
            line = Series(knots=np.array([start, time]), terms=np.array([[last + half, half]]), is_recorded=True)
            march = self._march.branch()
            return self._quantile(march, line, series, time), march

        # What the earlier levels have missed is made up for, unless it is most of this interval's share.
        share = max(target - self._crossed, 0.5 * _ATOL * target) / math.exp(self._march.state["log_survival"])
        slope = self._slope if self._slope < 0 else -1 / length
        goal = special.ndtri(min(share, 1 - 4 * EPSILON))
        move, self._march, self._slope = _root(trial, goal, self._speed * (time - start), slope, length, time)
        self._speed = move / (time - start)
        self._crossed += float(np.exp(self._march.pieces["log_mass"][kept:]).sum())
        return last + self._sign * move

    def _length(self, start: float, end: float) -> float:
        """About how far the noise moves a path between two times."""
        noise = self._coefficients.sigma(start + (end - start) * 0.25 * np.arange(1, 4))
        return math.sqrt(np.sum(noise**2) / 3 * min(end - start, self._time_scale)) or 1.0

    def _quantile(self, march: March, level: Series, coefficients: list[Series], end: float) -> float:
        """The normal quantile of the share of the survivors that this level stops by `end`."""
        count, log_survival = len(march.pieces), float(march.state["log_survival"])
        other = constant_series(-self._sign * math.inf, march.now)
        march.load(([other, level] if self._sign > 0 else [level, other]) + coefficients, end)
        march.state["log_floor"] = log_survival + math.log(EPSILON)
        march.run()
        log_share = np.logaddexp.reduce(march.pieces["log_mass"][count:], initial=-math.inf) - log_survival
        if log_share < math.log(0.5):
            return float(special.ndtri_exp(log_share))
        return -float(special.ndtri_exp(march.state["log_survival"] - log_survival))


def _root(
    trial: _Trial, goal: float, unknown: float, slope: float, step: float, time: float
) -> tuple[float, March, float]:
    """The unknown at which the quantile is the goal, its march and the slope there: secants, kept within a bracket."""
    low, high = -math.inf, math.inf
    earlier = math.nan, math.nan
    for _ in range(_MOST_TRIALS):
        try:
            quantile, march = trial(unknown)
        except BudgetError:
            break
        excess = quantile - float(goal)
        low, high = (unknown, high) if excess > 0 else (low, unknown)
        is_cornered = high - low <= 4 * np.spacing(abs(unknown))
        if abs(excess) <= (_FARTHEST_OFF if is_cornered else _CLOSE_ENOUGH) * (1 + abs(goal)):
            return unknown, march, slope
        if is_cornered:
            break
        secant = (excess - earlier[1]) / (unknown - earlier[0])
        is_slow = abs(excess) > 0.5 * abs(earlier[1])
        slope, earlier = secant if -math.inf < secant < 0 else slope, (unknown, excess)
        step *= 2
        unknown += min(max(-excess / slope, -step), step)
        if math.isfinite(high - low) and (is_slow or not low < unknown < high):
            unknown = 0.5 * (low + high)
    raise ValueError(
        f"no barrier that is straight between the times gives this cdf at t={time:g}: the process has too little "
        "noise there, or the cdf changes too abruptly. Add times, or smooth the cdf."
    )
