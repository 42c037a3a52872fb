"""How much time is tabulated at once. Every path passes through every window, and no table outlives its window."""

from ..._boundaries import TimeFunction
from ..._tables.knots import time_after_samples
from ..search.task import Task

# A window lasts so many time scales, or this share of the time before it if that is longer.
_TIME_SCALES = 512
_SHARE_OF_THE_PAST = 1 / 16
_MOST_SAMPLES = 2**13  # So that the table stays in the cache while the paths pass through it.


def window_end(task: Task, functions: list[TimeFunction], start: float) -> float:
    """The latest end of a window that begins at `start`."""
    length = max(_TIME_SCALES * task.time_scale, _SHARE_OF_THE_PAST * start)
    return min(task.horizon, start + length, time_after_samples(functions, start, _MOST_SAMPLES))
