"""The time that paths spend where too few of them go for the march to follow: a rough estimate, by Green's function."""

import numpy as np

from .equation import OUT_OF_REACH, Equation, Outcome

_SHARES = np.linspace(0.0, 1.0, 2049)[1:]
# On an open side, in distances from the start to the nearer limit.
_DISTANCES = np.geomspace(1e-3, 1e9, len(_SHARES))


def log_trapped_time(equation: Equation, log_floor: float) -> float:
    """The mean time at places that a path reaches with a probability below exp(`log_floor`). Nothing may move."""
    limits, start = [equation.limit(side, np.zeros(1)) for side in range(2)], equation.start
    gaps = [abs(limit.places[0] - start) for limit in limits]
    unit = min((gap for gap in gaps if 0 < gap < OUT_OF_REACH), default=1.0)
    below, above = (gap * _SHARES if gap < unit * _DISTANCES[-1] else unit * _DISTANCES for gap in gaps)
    edges = np.unique(np.concatenate([start - below, [start], start + above]))
    middles, widths = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
    drift, diffusivity = equation.at(0.0, middles)
    # The scale function has the slope exp(−rises). They are summed outward, since those far away are huge.
    steps, first = np.nan_to_num(widths * drift / diffusivity, posinf=0.0, neginf=0.0), np.searchsorted(edges, start)
    rises = np.concatenate([-np.cumsum(steps[:first][::-1])[::-1], [0.0], np.cumsum(steps[first:])])
    sizes = np.maximum(np.abs(steps), np.finfo(float).eps)
    log_scales = np.log(-widths * np.expm1(-sizes) / sizes) - np.minimum(rises[1:], rises[:-1])
    # The scale from each edge to each limit. Where paths do not leave, it is infinite.
    shut = [-np.inf if limit.outcome is Outcome.PASSAGE else np.inf for limit in limits]
    to_lower = np.logaddexp.accumulate(np.append(shut[0], log_scales))
    to_upper = np.logaddexp.accumulate(np.append(shut[1], log_scales[::-1]))[::-1]
    log_reach = np.where(edges < start, to_upper[first] - to_upper, to_lower[first] - to_lower)[1:]
    log_stays = rises[1:] + np.log(widths / diffusivity) - np.logaddexp(-to_lower, -to_upper)[1:]
    log_times = (log_reach + log_stays)[(log_reach < log_floor) & np.isfinite(log_stays)]
    return float(np.logaddexp.reduce(log_times, initial=-np.inf))
