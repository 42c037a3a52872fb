"""How much time is tabulated at once. Every path passes through every window, and no table outlives its window."""

from boundaries._function import TimeFunction

from ..._tables.knots import time_after_samples
from ..problem import Problem

_TIME_SCALES = 512
_SHARE_OF_THE_PAST = 1 / 16
_MOST_SAMPLES = 2**13  # So that the table stays in the cache while the paths pass through it.


def window_end(problem: Problem, functions: list[TimeFunction], start: float) -> float:
    """The latest end of a window that begins at `start`."""
    length = max(_TIME_SCALES * problem.time_scale, _SHARE_OF_THE_PAST * start)
    return min(problem.horizon, start + length, time_after_samples(functions, start, _MOST_SAMPLES))
