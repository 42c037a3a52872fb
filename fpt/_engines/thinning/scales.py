"""The length and the time by which a diffusion's errors are judged. Neither bears on the law."""

import math
from typing import NamedTuple

import numpy as np

from ..._problem import Problem
from ..._processes.diffusions import Diffusion

# The way to the barrier is cut into so many cells, and the slowest of them again, so many times.
_CELLS, _LOOKS = 64, 6
# Wide boxes allow long steps, but resolve less. The first are at most this multiple of the detail.
_MOST_BOX = 100.0


class Scales(NamedTuple):
    """The size of the first boxes, the least length that is known to matter, and the time to come to a barrier."""

    box: float
    detail: float
    time: float


def scales_of(problem: Problem, process: Diffusion) -> Scales:
    """From the start, and the way to the nearest barrier."""
    x0, span = process.x0, min(problem.horizon, 1.0)
    drift, sigma = abs(float(process._drift_at(0.0, x0))), abs(float(process._sigma_at(0.0, x0)))
    gap = abs(float(problem.tree.clearance(np.zeros(1), np.array([[x0]]))[0]))
    moves = [length for length in (sigma * math.sqrt(span), drift * span) if 0.0 < length < math.inf]
    detail = gap if 0.0 < gap < math.inf else max(abs(x0), min(moves, default=0.0)) or 1.0
    scale = max(detail, abs(x0), min(max(moves, default=0.0), _MOST_BOX * detail))
    if 0.0 < gap < math.inf:
        clearances = problem.tree.clearance(np.zeros(2), x0 + 0.5 * gap * np.array([[1.0], [-1.0]]))
        time = _time_along(process, x0, x0 + math.copysign(gap, clearances[1] - clearances[0]))
    else:
        rate = (sigma / scale) * (sigma / scale) + drift / scale
        time = 1.0 / rate if rate else math.inf
    return Scales(box=scale, detail=detail, time=min(time, problem.horizon) if 0.0 < time < math.inf else span)


def _time_along(process: Diffusion, first: float, last: float) -> float:
    """The time to cross the slowest stretch of the way, whichever way the drift points. It may be a narrow one."""
    longest = 0.0
    for _ in range(_LOOKS):
        edges, width = np.linspace(first, last, _CELLS + 1), abs(last - first)
        states = 0.5 * (edges[1:] + edges[:-1])
        with np.errstate(all="ignore"):
            rates = (process._sigma_at(0.0, states) / width) ** 2 + np.abs(process._drift_at(0.0, states)) / width
        rates = np.where(rates > 0.0, rates, math.inf)
        # The median is not swayed by a point at which the drift changes its sign.
        longest, slowest = max(longest, 1.0 / float(np.median(rates))), int(np.argmin(rates))
        first, last = edges[max(slowest - 1, 0)], edges[min(slowest + 2, _CELLS)]
    return longest
