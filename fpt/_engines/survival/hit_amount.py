"""What a hit earns, as a function of its time."""

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats, TimeFunction
from ..._tables.chebyshev import DEGREE, node_times, sample, series
from ..._tables.knots import knots_of

_ROUNDING = 1e-11  # Of the largest amount.
_SAME_TIME = 1e-12  # As a share of the time.
_JUST_AFTER = 1.0 + 8.0 * _SAME_TIME
_EARLIEST_EVENT = 1e-9  # Of the horizon.
_LEAST_JUMP = 1e-9  # Of a level. A slope changes it by far less within _SAME_TIME.
_HALVINGS = 16  # They bring _SAME_TIME down to one float.


def exact_jumps(level: TimeFunction, knots: Floats) -> Floats:
    """The first float after each jump of a callable, which its knots locate only to rounding.

    The paths that a jump stops are hit at that very time, so it decides what they earn if the amount jumps too.
    """
    before, after = knots[1:-1] * (1.0 - _SAME_TIME), np.minimum(knots[1:-1] * (1.0 + _SAME_TIME), knots[-1])
    if not len(before):
        return before
    old, new = sample(level, before), sample(level, after)
    for _ in range(_HALVINGS):
        middle = 0.5 * (before + after)
        there = sample(level, middle)
        has_jumped = np.abs(there - new) <= np.abs(there - old)
        before, after = np.where(has_jumped, before, middle), np.where(has_jumped, middle, after)
    return after[np.abs(new - old) > _LEAST_JUMP * np.abs(old)]


class HitAmount:
    """The amount for a hit at each time up to the horizon, with its slope and its jumps.

    At `corners` a level may switch on, so that a hit at that very time has a chance of its own.
    """

    def __init__(self, amount: TimeFunction, horizon: float, corners: Floats) -> None:
        self.function, self.knots = amount, knots_of([amount], 0.0, horizon)
        self.jump_times, self.jumps = np.empty(0), np.empty(0)
        self.final = float(amount.at(horizon))
        self.size, self.is_positive = abs(self.final), self.final >= 0.0
        if amount.is_constant:
            return
        values = sample(amount, node_times(self.knots[:-1], self.knots[1:], DEGREE, horizon))
        self.size = max(self.size, float(np.abs(values).max()))
        self.is_positive &= bool(values.min() >= 0.0)
        self._slopes = chebyshev.chebder(series(values), axis=1) * (2.0 / np.diff(self.knots))[:, None]
        before, after = values[:, -1], np.append(values[1:, 0], self.final)
        is_jump = np.abs(after - before) > _ROUNDING * self.size
        self.jumps = (after - before)[is_jump]
        self.jump_times = self._aligned(self.knots[1:][is_jump], before[is_jump], after[is_jump], corners)

    @property
    def events(self) -> Floats:
        """The times of its jumps, but for those that only stand for a steep start."""
        return self.jump_times[self.jump_times > _EARLIEST_EVENT * self.knots[-1]]

    def slope(self, times: Floats) -> Floats:
        """The derivative between the jumps."""
        if self.function.is_constant:
            return np.zeros(len(times))
        piece = np.searchsorted(self.knots[1:-1], times, "right")
        x = 2.0 * (times - self.knots[piece]) / (self.knots[piece + 1] - self.knots[piece]) - 1.0
        return np.asarray(chebyshev.chebval(x, self._slopes[piece].T, tensor=False))

    def _aligned(self, times: Floats, before: Floats, after: Floats, corners: Floats) -> Floats:
        """A callable's jump is located only to rounding. At a corner, its value there says which comes first."""
        if not len(times):
            return times
        corner = corners[np.minimum(np.searchsorted(corners, times * (1.0 - _SAME_TIME)), len(corners) - 1)]
        there = self.function(corner)
        has_jumped = np.abs(there - after) <= np.abs(there - before)
        aligned = np.where(has_jumped, corner, np.minimum(corner * _JUST_AFTER, corners[-1]))
        return np.where(np.abs(corner - times) <= _SAME_TIME * times, aligned, times)
