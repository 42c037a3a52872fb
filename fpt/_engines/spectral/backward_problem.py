"""What the backward solver is asked: the expected reward of a positive price S, from many starts at once.

The state is x = log S. Between drops and jumps dS = carry S dt + vol(t, x) S dW, less the mean effect of the jumps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from .backward_jumps import JumpRule

OfTime = Callable[[Floats], Floats]
OfTimeAndState = Callable[[Floats, Floats], Floats]  # In the shape to which the two broadcast.


def no_amount(times: Floats) -> Floats:
    """A rate or an amount of 0."""
    return np.zeros(times.shape)


class Dynamics(NamedTuple):
    """How the price moves."""

    vol: OfTimeAndState  # It may be NaN or negative.
    ignores_time: bool  # The volatility is known not to depend on the time.
    is_lognormal: bool  # The volatility does not depend on the state, and there are no jumps.
    vol_kinks: Floats | None  # The states at which it is not smooth, or None if they must be looked for.
    vol_knots: Floats | None  # The same for times.
    reject_vol: Callable[[float, float, float], Exception]  # The error for a bad value at a time and a state.
    carry: OfTime
    jump_rate: float
    jumps: JumpRule | None
    drop_times: Floats  # Increasing, and after time 0. S then falls by a fixed amount, but not below 0.
    drops: Floats

    @property
    def compensator(self) -> float:
        """What the jumps add to the mean rate of growth."""
        return self.jump_rate * self.jumps.mean_gain if self.jumps else 0.0

    def checked_vol(self, times: Floats, states: Floats) -> Floats:
        """The volatility, where it must be defined."""
        vols = self.vol(times, states)
        if not (vols.min() >= 0.0 and vols.max() < np.inf):
            where = np.argmin((vols >= 0.0) & (vols < np.inf))
            raise self.reject_vol(*(float(part.flat[where]) for part in np.broadcast_arrays(times, states, vols)))
        return vols


class Reward(NamedTuple):
    """A function of the final state for a path that stays between the levels, and an amount for one that does not."""

    horizon: float
    terminal: Callable[[Floats], Floats]  # States (n,) to values (n, columns). Each column is a problem of its own.
    terminal_kinks: Floats | None  # None if they must be looked for.
    levels: Callable[[Floats], Floats]  # Times (k,) to states (k, 2), which are infinite where a level is off.
    dates: Floats | None  # The levels count at these times only.
    hit_amount: OfTime
    discount_rate: OfTime
    sizes: Floats  # Typical of each column's values.

    @property
    def is_discounted(self) -> bool:
        return self.discount_rate is not no_amount


class BackwardProblem(NamedTuple):
    """All functions of time are smooth between the knots, which include 0 and the horizon."""

    dynamics: Dynamics
    reward: Reward
    knots: Floats
    starts: Floats  # Increasing.

    @property
    def typical_start(self) -> Floats:
        """An array of one."""
        return self.starts[len(self.starts) // 2, None]

    def local_change(self, now: Floats, states: Floats, value: Floats, slope: Floats, curvature: Floats) -> Floats:
        """How fast all but the jumps change a solution, going back in time. Each has a row for each state."""
        variances = self.dynamics.checked_vol(now, states)[:, None] ** 2
        growth = self.dynamics.carry(now) - self.dynamics.compensator
        return np.asarray(
            0.5 * variances * (curvature - slope) + growth * slope - self.reward.discount_rate(now) * value
        )
