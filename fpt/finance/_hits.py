"""Today's value of a rebate, by the time of the hit."""

from collections.abc import Sequence

import numpy as np

from .._boundaries import Floats
from .._engines.survival.timing import Measure
from .._tables.primitive import Primitive
from ._setting import Setting, Shift


class HitValue:
    """g(t), today's value of what a hit at time t pays, under each shift.

    A hit at H pays g(expiry), plus the fall of g over all times after H. So the price needs only the chance of a touch
    up to each time, integrated against that fall.
    """

    def __init__(self, setting: Setting, shifts: Sequence[Shift], interest: Primitive) -> None:
        self._setting, self._shifts, self._interest = setting, shifts, interest
        self._end = np.array([setting.option.expiry])
        self._is_paid_at_hit = setting.option.rebate_at == "hit"

    def __call__(self, times: Floats) -> Floats:
        """Shape (k, shifts)."""
        amount = self._setting.rebate.amount
        amounts = [amount(self._setting.calendar(shift.time, times)) for shift in self._shifts]
        return np.stack(amounts, axis=1) * self._discounts(times)

    def size(self, times: Floats) -> Floats:
        """|g| with no shift."""
        return np.abs(self._setting.rebate.amount(times)) * self._discounts(times)[:, 0]

    def fall(self) -> Measure:
        """−dg. An atom counts the hits up to a monitoring date, or before a jump of the rebate."""
        dates, rebate = self._setting.dates, self._setting.rebate
        if len(dates):
            values = self(np.append(dates, self._end))
            return Measure(density=None, atoms=dates, masses=values[:-1] - values[1:])
        masses = -rebate.jumps[:, None] * self._discounts(rebate.jump_times)
        return Measure(density=self._density, atoms=rebate.jump_times, masses=masses)

    def _discounts(self, times: Floats) -> Floats:
        return np.exp(-self._interest(times if self._is_paid_at_hit else np.repeat(self._end, len(times))))

    def _density(self, times: Floats) -> Floats:
        setting, falls = self._setting, np.zeros((len(times), len(self._shifts)))
        for today in {shift.time for shift in self._shifts}:
            calendar = setting.calendar(today, times)
            amount, slope = setting.rebate.amount(calendar), setting.rebate.slope(calendar) * setting.pace(today, times)
            for column, shift in enumerate(self._shifts):
                if shift.time == today:
                    interest = amount * setting.rate(shift, times) if self._is_paid_at_hit else 0.0
                    falls[:, column] = interest - slope
        return falls * self._discounts(times)
