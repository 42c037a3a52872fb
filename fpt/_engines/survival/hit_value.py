"""The discounted amount for a hit, by the time of the hit."""

from collections.abc import Sequence

import numpy as np

from ..._boundaries import Floats
from ..._tables.primitive import Primitive
from .reward_problem import RewardProblem, Shift
from .timing import Measure


class HitValue:
    """g(t), the discounted amount for a hit at time t, under each shift.

    A hit at H earns g(horizon), plus the fall of g over all times after H. So its mean needs only the chance of a touch
    up to each time, integrated against that fall.
    """

    def __init__(self, problem: RewardProblem, shifts: Sequence[Shift], log_discount: Primitive) -> None:
        self._problem = problem
        self._shifts = shifts
        self._log_discount = log_discount
        self._end = np.array([problem.horizon])

    def __call__(self, times: Floats) -> Floats:
        """Shape (k, shifts)."""
        return np.stack([self._amounts(shift, times) for shift in self._shifts], axis=1) * self._discounts(times)

    def under(self, index: int, times: Floats) -> Floats:
        """Under one of the shifts."""
        return self._amounts(self._shifts[index], times) * self._discounts(times)[:, index]

    def size(self, times: Floats) -> Floats:
        """The absolute value with no shift."""
        return np.abs(self._problem.hit_amount.function(times)) * self._discounts(times)[:, 0]

    def fall(self) -> Measure:
        """−dg. An atom counts the hits up to a date, or before a jump of the amount."""
        dates, amount = self._problem.dates, self._problem.hit_amount
        if dates is not None:
            values = self(np.append(dates, self._end))
            return Measure(density=None, atoms=dates, masses=values[:-1] - values[1:])
        masses = -amount.jumps[:, None] * self._discounts(amount.jump_times)
        return Measure(density=self._density, atoms=amount.jump_times, masses=masses)

    def _amounts(self, shift: Shift, times: Floats) -> Floats:
        return self._problem.hit_amount.function(self._problem.calendar(shift.time, times))

    def _discounts(self, times: Floats) -> Floats:
        earned = times if self._problem.is_earned_at_hit else np.repeat(self._end, len(times))
        return np.exp(-self._log_discount(earned))

    def _density(self, times: Floats) -> Floats:
        problem, falls = self._problem, np.zeros((len(times), len(self._shifts)))
        for first in {shift.time for shift in self._shifts}:
            calendar = problem.calendar(first, times)
            amount = problem.hit_amount.function(calendar)
            slope = problem.hit_amount.slope(calendar) * problem.pace(first, times)
            for column, shift in enumerate(self._shifts):
                if shift.time == first:
                    decay = amount * problem.rate(shift, times) if problem.is_earned_at_hit else 0.0
                    falls[:, column] = decay - slope
        return falls * self._discounts(times)
