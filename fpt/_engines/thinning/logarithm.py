"""Where sigma is about proportional to the state, as in geometric Brownian motion, patches are fitted in log x."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import RUNAWAY
from .boxes import Box, Split, split_at
from .lamperti import Coefficients, Support
from .patches import FREE, LEVEL, WALL

# The support reaches this factor beyond the core.
_MARGIN = 2.0
# A core spans at least the first factor. It reaches the second from x0, and from there on as far again as it is from
# x0, up to the third. So the nodes are close near the start, where a narrow feature matters most.
_LEAST_SPAN, _FIRST_REACH, _MOST_REACH = 2.0, 8.0, 2.0**32
# The factor within which sigma / x must stay, at these shares of the support.
_MOST_CHANGE, _PROBES = 2.0, np.linspace(0.0, 1.0, 9)


class LogBox(NamedTuple):
    """A box and its support in ±log(x / unit), with the sign of x. A level or a wall in the support is at `unit`."""

    unit: float
    box: Box
    support: Support
    anchor_kind: int


def log_plan(box: Box, coefficients: Coefficients, knots: Floats) -> LogBox | Split | None:
    """The box in log x, or a cut toward a part that suits that. None if the part nearest to x0 does not."""
    core = _nearest_part(box, coefficients.x0)
    if core is None:
        return None
    low, high = min(core[0] * _MARGIN, core[0] / _MARGIN), max(core[1] * _MARGIN, core[1] / _MARGIN)
    limits = [limit for limit in (box.lower, box.upper) if low <= limit.place <= high]
    low, high = max(low, box.lower.place), min(high, box.upper.place)
    if any(limit.is_end or limit.kind not in (LEVEL, WALL) for limit in limits):
        return None
    if ((low < knots) & (knots < high)).any() or not _is_proportional(coefficients, box.middle_time, low, high):
        return None
    for edge in core:
        if box.low < edge < box.high:
            return split_at(box, edge)
    if len(limits) == 2:
        return split_in_ratio(box)

    unit, kind, facing = _geometric_middle(box), FREE, 0.0
    if limits:
        unit, kind, facing = limits[0].place, limits[0].kind, 1.0 if limits[0] is box.lower else -1.0
    low, high, first, last = (math.copysign(1.0, unit) * math.log(x / unit) for x in (low, high, *core))
    support = Support(start=box.start, end=box.end, low=low, high=high, anchor=0.0, facing=facing)
    logged = box._replace(low=first, high=last, margin=math.log(_MARGIN))
    return LogBox(unit=unit, box=logged, support=support, anchor_kind=kind)


def split_in_ratio(box: Box) -> Split:
    """About the geometric middle."""
    return split_at(box, _geometric_middle(box))


def _geometric_middle(box: Box) -> float:
    return box.low * math.sqrt(box.high / box.low)


def _nearest_part(box: Box, x0: float) -> tuple[float, float] | None:
    """As much of a box as one core may hold, if it lies on one side of 0 and is wide enough."""
    if box.low < 0.0 < box.high:
        return None
    sign = math.copysign(1.0, box.low + box.high)
    near, far = sorted((abs(box.low), abs(box.high)))
    near = max(near, 1.0 / RUNAWAY)
    if far < _LEAST_SPAN * near:
        return None
    nearest = min(max(sign * x0, near), far)
    distance = max(nearest / abs(x0), abs(x0) / nearest) if x0 else 1.0
    reach = min(max(distance, _FIRST_REACH), _MOST_REACH)
    near, far = max(near, nearest / reach), min(far, nearest * reach)
    return (near, far) if sign > 0.0 else (-far, -near)


def _is_proportional(coefficients: Coefficients, time: float, low: float, high: float) -> bool:
    states = low * (high / low) ** _PROBES
    volatilities = coefficients.sigma(np.array([[time]]), states) / np.abs(states)
    return bool(0.0 < volatilities.max() < _MOST_CHANGE * volatilities.min())


def in_logarithm(coefficients: Coefficients, unit: float) -> Coefficients:
    """Those of ±log(x / unit), with the sign of x, by Itô's formula."""
    sign = math.copysign(1.0, unit)

    def sigma(t: Floats, place: Floats) -> Floats:
        x = unit * np.exp(sign * place)
        return coefficients.sigma(t, x) / np.abs(x)

    def drift(t: Floats, place: Floats) -> Floats:
        x = unit * np.exp(sign * place)
        return coefficients.drift(t, x) / np.abs(x) - 0.5 * sign * sigma(t, place) ** 2

    return coefficients._replace(drift=drift, sigma=sigma, x0=0.0, detail=1.0)
