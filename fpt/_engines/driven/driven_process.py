"""What is asked: a process with an input, and the stretches of time in which it was watched."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, TimeFunction


class DrivenProcess(NamedTuple):
    """dX = (state_drift(X) + drive(t)) dt / time_unit + sigma(t) dW / √time_unit, from `start` up to `level`.

    `floor` reflects, and may be −inf. Of all places from the start to the level, `state_drift` is least at `slowest`.
    """

    state_drift: Callable[[Floats], Floats]
    drive: TimeFunction
    sigma: TimeFunction
    time_unit: float
    start: float
    slowest: float
    level: float
    floor: float


class Stretches(NamedTuple):
    """The process is at its start at each of `starts`. It first meets the level at `ends`, or later if censored."""

    starts: Floats
    ends: Floats
    is_censored: np.ndarray

    def part(self, rows: Ints) -> "Stretches":
        """Some of them."""
        return Stretches(starts=self.starts[rows], ends=self.ends[rows], is_censored=self.is_censored[rows])
