"""The mean time in which dX = drift(X) dt + sigma dW climbs to a level, above a reflecting floor.

It is the integral from the start to the level of u, which solves sigma² u′ / 2 + drift u = 1 and is 0 at the floor.
At the start, u is an integral of the stationary density. From there the equation is collocated at Radau's points.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..spectral.radau import radau

_STAGES = 16
_TOLERANCE = 1e-11  # Of the last terms of a panel, whose integral is then far better.
_MOST_RANGE = 1e3  # Of u on a panel, or else its small values lose their digits.
_MOST_PANELS, _MOST_ROUNDS, _PARTS = 4096, 32, 4
# Places where the stationary density is so many factors of e below its peak do not count.
_E_FOLDS = 45.0
_E_FOLDS_A_PANEL = 4.0
# Behind a barrier of so many factors of e, the rate underflows in any unit of time.
_OUT_OF_REACH = 1000.0
# Below the start, in its distances from the level.
_DEPTHS = np.concatenate([np.geomspace(1e60, 1e16, 12), np.geomspace(1e12, 1e-12, 81), [0.0]])
_SHARES = np.linspace(0.0, 1.0, 513)


class Climb(NamedTuple):
    """Of all places from the start to the level, the drift is least at `slowest`. The floor may be −inf."""

    drift: Callable[[Floats], Floats]
    sigma: float
    start: float
    slowest: float
    level: float
    floor: float

    @property
    def diffusion(self) -> float:
        return 0.5 * self.sigma**2


def barrier_ahead(climb: Climb, log_peak_below: float = 0.0) -> float:
    """Roughly, the most factors of e by which the stationary density falls on the way to the level."""
    start, slowest = climb.start, climb.slowest
    if not climb.diffusion:
        return 0.0 if climb.drift(np.array([slowest]))[0] > 0 else math.inf
    places = np.append(start + (slowest - start) * _SHARES, slowest + (climb.level - slowest) * _SHARES)
    rises = np.append(0.0, np.cumsum(np.diff(places) * climb.drift(0.5 * (places[1:] + places[:-1]))))
    peaks = np.maximum(np.maximum.accumulate(rises), log_peak_below * climb.diffusion)
    return float((peaks - rises).max()) / climb.diffusion


def log_mean_time(climb: Climb) -> float:
    """It is infinite if the level is out of reach."""
    log_peak, width = _density_below(climb) if climb.diffusion else (0.0, 0.0)
    barrier = barrier_ahead(climb, log_peak)
    if not barrier < _OUT_OF_REACH:
        return math.inf
    # All is scaled so that neither end of the range of u leaves that of floats.
    source, first = math.exp(-0.5 * barrier), width * math.exp(log_peak - 0.5 * barrier) / (climb.diffusion or 1.0)
    edges, rule = np.unique([climb.start, climb.slowest, climb.level]), radau(_STAGES)
    for _ in range(_MOST_ROUNDS):
        values = _collocated(climb, edges, first, source)
        total, sizes = np.diff(edges) @ values @ rule.weights, np.abs(values).max(axis=1)
        is_smooth = np.abs(values @ rule.to_series[:, -2:]).sum(axis=1) <= _TOLERANCE * sizes
        finer = _cut(edges, ~is_smooth | (sizes > _MOST_RANGE * values[:, -1]))
        if len(finer) == len(edges):
            break
        edges = finer
    return math.log(total) + 0.5 * barrier


def _density_below(climb: Climb) -> tuple[float, float]:
    """Of the stationary density below the start, where it is 1: the logarithm of its peak, and its mass over that."""
    rule, log_peak, width = radau(_STAGES), 0.0, 0.0
    integrals = np.linalg.inv(rule.inverse)
    edges = np.unique(np.maximum(climb.start - (climb.level - climb.start) * _DEPTHS, climb.floor))
    for _ in range(_MOST_ROUNDS if len(edges) > 1 else 0):
        widths = np.diff(edges)[:, None]
        drifts = climb.drift(edges[:-1, None] + widths * rule.fractions)
        rises = widths * drifts @ integrals
        # They are summed down from the start, since those far below are huge.
        lows = -np.cumsum(rises[::-1, -1:], axis=0)[::-1]
        with np.errstate(over="ignore"):
            logs = np.maximum(np.hstack([lows, lows + rises]) / climb.diffusion, -np.finfo(float).max)
        logs[:, -1] = np.append(logs[1:, 0], 0.0)
        log_peak = float(logs.max())
        if log_peak > _OUT_OF_REACH:
            break
        width = float(widths[:, 0] @ np.exp(logs[:, 1:] - log_peak) @ rule.weights)
        is_rough = np.abs(drifts @ rule.to_series[:, -2:]).sum(axis=1) > _TOLERANCE * np.abs(drifts).max(axis=1)
        is_steep = np.ptp(logs, axis=1) > _E_FOLDS_A_PANEL
        # A peak may hide between the points of a panel in which the drift changes its sign.
        counts = (logs.max(axis=1) > log_peak - _E_FOLDS) | (np.ptp(np.sign(drifts), axis=1) > 0)
        finer = _cut(edges, counts & (is_steep | is_rough & (np.ptp(logs, axis=1) > _TOLERANCE)))
        if len(finer) == len(edges):
            break
        edges = finer
    return log_peak, width


def _cut(edges: Floats, is_wide: np.ndarray) -> Floats:
    """Split these panels, unless their points would merge in rounding, or there are too many."""
    widths = np.diff(edges)
    is_cut = is_wide & (widths > _PARTS * _STAGES**2 * np.spacing(np.abs(edges[1:]))) & (len(edges) < _MOST_PANELS)
    return np.unique(np.append(edges, edges[:-1][is_cut, None] + widths[is_cut, None] * np.arange(1, _PARTS) / _PARTS))


def _collocated(climb: Climb, edges: Floats, first: float, source: float) -> Floats:
    """The values of u at the points of each panel."""
    rule, widths = radau(_STAGES), np.diff(edges)[:, None]
    drifts = widths * climb.drift(edges[:-1, None] + widths * rule.fractions)
    matrices = climb.diffusion * rule.inverse.T + drifts[..., None] * np.eye(_STAGES)
    sides = np.stack(np.broadcast_arrays(climb.diffusion * rule.inverse.sum(axis=0), source * widths), axis=-1)
    carried, driven = np.moveaxis(np.linalg.solve(matrices, sides), -1, 0)
    firsts = [first]
    for factor, addend in zip(carried[:-1, -1].tolist(), driven[:-1, -1].tolist(), strict=True):
        firsts.append(factor * firsts[-1] + addend)
    values: Floats = carried * np.array(firsts)[:, None] + driven
    return values
