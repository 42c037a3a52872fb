"""The mean time in which dX = drift(X) dt + sigma dW climbs to a level, above a reflecting floor.

It is the integral from the start to the level of u, which solves sigma² u′ / 2 + drift u = 1 and is 0 at the floor.
That equation is collocated at Radau's points, on panels that are cut until u is a polynomial on each.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats

_STAGES = 16
_TOLERANCE = 1e-11  # Of the last terms of a panel, whose integral is then far better.
_MOST_RANGE = 1e3  # Of u on a panel, or else its small values lose their digits.
_MOST_PANELS, _MOST_ROUNDS, _PARTS = 4096, 32, 4
# Places where the stationary density is so many factors of e below that at the start do not count.
_E_FOLDS = 45.0
# Behind a barrier of so many factors of e, the rate underflows in any unit of time.
_OUT_OF_REACH = 1000.0
_DEPTHS = np.append(0.0, np.geomspace(1e-12, 1e12, 2048))  # Below the start, in its distances from the level.
_SHARES = np.linspace(0.0, 1.0, 513)

Drift = Callable[[Floats], Floats]


class Climb(NamedTuple):
    """Of all places from the start to the level, the drift is least at `slowest`. The floor may be −inf."""

    drift: Drift
    sigma: float
    start: float
    slowest: float
    level: float
    floor: float


def barrier_ahead(climb: Climb) -> float:
    """Roughly, by how many factors of e the stationary density falls at most, somewhere on the way to the level."""
    if not (climb.sigma**2):
        return 0.0 if climb.drift(np.array([climb.slowest]))[0] > 0 else math.inf
    return _barrier(climb, 0.0)


def log_mean_time(climb: Climb) -> float:
    """It is infinite if the level is out of reach."""
    drift, sigma, start, slowest, level, floor = climb
    if diffusion := 0.5 * sigma**2:
        below = np.maximum(start - (level - start) * _DEPTHS, floor)
        log_densities = _log_densities(climb, below)
        last = np.flatnonzero(log_densities > -_E_FOLDS)[-1]
        bottom, barrier = float(below[min(last + 1, len(below) - 1)]), _barrier(climb, log_densities.max())
    else:
        bottom, barrier = start, barrier_ahead(climb)
    if not barrier < _OUT_OF_REACH:
        return math.inf
    corners = np.unique([bottom, start, slowest, level])
    edges = _cut(corners, np.ones(len(corners) - 1, bool))
    _, _, weights, to_tail = _radau_rule()
    for _round in range(_MOST_ROUNDS):
        # The source is scaled so that neither end of the range of u leaves that of floats.
        values = _collocated(drift, diffusion, edges, source=math.exp(-0.5 * barrier))
        total = (np.diff(edges) * (values @ weights))[edges[:-1] >= start].sum()
        sizes = np.abs(values)
        is_smooth = np.abs(values @ to_tail).sum(axis=1) <= _TOLERANCE * sizes.max(axis=1)
        is_even = sizes.max(axis=1) <= _MOST_RANGE * sizes[:, -1]
        # A panel's fault spoils those after it until it has decayed, so some of these are cut for nothing.
        is_wide = ~(is_smooth & is_even) & (np.diff(edges) > _PARTS * _STAGES**2 * np.spacing(np.abs(edges[1:])))
        if not is_wide.any() or len(edges) > _MOST_PANELS:
            break
        edges = _cut(edges, is_wide)
    return math.log(total) + 0.5 * barrier


def _log_densities(climb: Climb, places: Floats) -> Floats:
    """Of the stationary density with no level, over its value at the first place."""
    with np.errstate(over="ignore"):
        integrals = np.cumsum(np.diff(places) * climb.drift(0.5 * (places[1:] + places[:-1])))
        return np.append(0.0, integrals) / (0.5 * climb.sigma**2)


def _barrier(climb: Climb, log_peak_below: float) -> float:
    start, slowest, level = climb.start, climb.slowest, climb.level
    logs = _log_densities(climb, np.append(start + (slowest - start) * _SHARES, slowest + (level - slowest) * _SHARES))
    with np.errstate(invalid="ignore"):
        return float(np.fmax.reduce(np.maximum(np.maximum.accumulate(logs), log_peak_below) - logs))


def _cut(edges: Floats, is_wide: np.ndarray) -> Floats:
    inner = edges[:-1][is_wide, None] + np.diff(edges)[is_wide, None] * np.arange(1, _PARTS) / _PARTS
    return np.unique(np.append(edges, inner))


@cache
def _radau_rule() -> tuple[Floats, Floats, Floats, Floats]:
    """On [0, 1]: the points, the derivative there of what is 0 at 0, the weights, and the last two Legendre terms."""
    nodes = legendre.legroots(np.append(np.zeros(_STAGES - 1), [-1.0, 1.0]))
    to_series = np.linalg.inv(legendre.legvander(nodes, _STAGES - 1))
    integrals = 0.5 * legendre.legval(nodes, legendre.legint(to_series, lbnd=-1)).T
    return 0.5 * (1 + nodes), np.linalg.inv(integrals), integrals[-1], to_series[-2:].T


def _collocated(drift: Drift, diffusion: float, edges: Floats, source: float) -> Floats:
    """The values of u at the points of each panel."""
    fractions, derivative, _, _ = _radau_rule()
    widths = np.diff(edges)[:, None]
    matrices = diffusion * derivative + (widths * drift(edges[:-1, None] + widths * fractions))[..., None] * np.eye(
        _STAGES
    )
    sides = np.stack(np.broadcast_arrays(diffusion * derivative.sum(axis=1), source * widths), axis=-1)
    carried, driven = np.moveaxis(np.linalg.solve(matrices, sides), -1, 0)
    firsts = [0.0]
    for factor, addend in zip(carried[:-1, -1].tolist(), driven[:-1, -1].tolist(), strict=True):
        firsts.append(factor * firsts[-1] + addend)
    values: Floats = carried * np.array(firsts)[:, None] + driven
    return values
