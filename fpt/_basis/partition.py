"""The knots of a nested partition."""

from typing import Any

import numpy as np

from .._boundaries import Floats, brief, floats, integer, positive
from .._errors import BudgetError
from .._numerics.memory import require_memory
from .._tables.tabulated import HORIZON_ROUNDING

_DEFAULT_DEPTH = 8
_DEEPEST = 30  # Its times alone take 8 GB.
# As a share of the horizon.
_NARROWEST = 2.0**-64


def checked_depth(depth: Any) -> int:
    """How often a horizon is halved, if memory can hold the times."""
    depth = integer(depth, "depth")
    if depth > _DEEPEST:
        raise ValueError(f"depth={depth} would make 2**{depth} points: the most is depth={_DEEPEST}")
    require_memory(2**depth, np.dtype(float).itemsize, "points", "Use a lower depth.")
    return depth


def knots_of_partition(horizon: Any, depth: Any, partition: Any, most_intervals: float) -> Floats:
    """The 2^depth + 1 knots in order of time. They fix the tree: each interval splits at its middle knot."""
    if partition is None or callable(partition):
        horizon = 1.0 if horizon is None else positive(horizon, "horizon")
        depth = _DEFAULT_DEPTH if depth is None else checked_depth(depth)
        _require_size(2**depth, most_intervals)
        if partition is None:
            return np.linspace(0.0, horizon, 2**depth + 1)
        return checked_times(_subdivide(partition, horizon, depth), "partition")
    times = checked_times(partition, "partition")
    size = len(times) - 1
    if size < 1 or size & (size - 1) or times[0] != 0:
        raise ValueError(f"partition must be 2**depth + 1 times from 0 on, got {len(times)}, from {times[0]} on")
    if horizon is not None and abs(positive(horizon, "horizon") - times[-1]) > HORIZON_ROUNDING * times[-1]:
        raise ValueError(f"partition ends at {times[-1]}, but horizon={horizon}")
    if depth is not None and 2 ** checked_depth(depth) != size:
        raise ValueError(f"partition has {len(times)} times, but depth={depth} needs {2**depth + 1}")
    _require_size(size, most_intervals)
    return times


def checked_times(value: Any, name: str) -> Floats:
    """Times that increase, none of them negative."""
    times = floats(value, name)
    if times.ndim != 1 or not times.size or times[0] < 0:
        raise ValueError(f"{name} must be a list of times, none of them negative, got {brief(times)}")
    (stalled,) = np.nonzero(np.diff(times) <= _NARROWEST * times[-1])
    if len(stalled):
        before, after = times[stalled[0] : stalled[0] + 2]
        raise ValueError(f"{name} must increase by over 2**-64 of its span, but {before} is followed by {after}")
    return times


def _require_size(size: int, most_intervals: float) -> None:
    if size > most_intervals:
        raise BudgetError(f"{size:,} intervals, each with a law of its own, are too many: lower depth")


def _subdivide(rule: Any, horizon: float, depth: int) -> Floats:
    times = np.array([0.0, horizon])
    for _ in range(depth):
        left, right = times[:-1], times[1:]
        middle = floats(list(map(rule, left.tolist(), right.tolist())), "the result of partition")
        if middle.shape != left.shape:
            raise ValueError(f"partition(left, right) must return one time, got shape {middle.shape[1:]}")
        for k in np.flatnonzero((middle <= left) | (middle >= right))[:1]:
            raise ValueError(f"partition({left[k]}, {right[k]}) must lie strictly between them, got {middle[k]}")
        times = np.append(np.column_stack([left, middle]), horizon)
    return times
