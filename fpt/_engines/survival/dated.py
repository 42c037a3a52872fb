"""Survival at given dates, with one direction of the path integrated out.

A path with given ends is z · shape + rest, for a standard normal z. Each date confines z to an interval, so the
chance of survival given the rest is a difference of two normal probabilities. It is continuous in every parameter.
"""

import math

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import HUGE, TINY, larger, smaller
from ..._numerics.jit import kernel
from .continuous import Chances
from .corridor import FAR, LOWER, UPPER, Corridor, slices
from .skeleton import Skeleton

_VALUES_A_CALL = 2**23
_EARLINESS = 1.25  # Found by trial: where the noise is still small, a date is decided more sharply.
_LEAST_PULL = 1e-6  # Of the likeliest date's, so that the shape moves the path at every date.


class Dated:
    """Weighs paths against levels that count at the corridor's dates."""

    needs_midpoints = False

    def __init__(self, corridor: Corridor, dates: Floats) -> None:
        times = np.unique(np.concatenate([[0.0], dates, [corridor.horizon]]))
        self.skeleton = Skeleton(corridor, times)
        self._levels = corridor.levels(times)
        self._levels[~np.isin(times, dates)] = np.array([[-FAR], [FAR]])

        watched, shape = corridor.watched, np.zeros((len(times), corridor.dimension))
        shape[:, :watched] = _telling_shape(corridor.variance(times)[:, 0, :watched], self._levels[:, 0])
        leading = np.linalg.eigh(corridor.correlation[:watched, :watched])[1][:, -1]
        shape[:, :watched] *= np.where(leading * leading.sum() < 0.0, -1.0, 1.0)
        direction = self.skeleton.coefficients(shape[:, :, None])[1:]
        direction[:, watched:] = 0.0
        self._direction = direction / max(float(np.linalg.norm(direction)), TINY)
        pinned = np.zeros((len(corridor.variants), corridor.dimension, 1))
        self._shape = self.skeleton.construct(pinned, self._direction)[..., 0]

    def project(self, inner: Floats) -> Floats:
        """The part of the inner coefficients that is sampled: all but the direction that is integrated out."""
        inner = np.ascontiguousarray(inner)
        rows = inner.reshape(-1, inner.shape[2])
        _subtract_outer(rows, self._direction.ravel(), self._direction.ravel() @ rows)
        return inner

    def chances(self, noise: Floats, stakes: Floats, generator: np.random.Generator) -> Chances:
        """The chances up to the horizon."""
        return self._weigh(noise, np.full(noise.shape[3], np.inf))

    def touch_until(
        self, noise: Floats, until: Floats, normals: Floats, stakes: Floats, generator: np.random.Generator
    ) -> Floats:
        """The chance of a touch up to and at a time of each path's own."""
        return self._weigh(noise, until).touch

    def _weigh(self, noise: Floats, until: Floats) -> Chances:
        from scipy.special import ndtr

        low, high = (np.full((noise.shape[1], len(until)), end) for end in (-np.inf, np.inf))
        for rows in slices(len(noise), _VALUES_A_CALL, noise[0].size):
            _confine(self.skeleton.times[rows], self._levels[rows], self._shape[rows], noise[rows], until, low, high)
        # Mirrored into the lower half, where small probabilities keep their digits.
        high = np.maximum(low, high)
        is_mirrored = low > -high
        low, high = np.where(is_mirrored, -high, low), np.where(is_mirrored, -low, high)
        below, tail = ndtr(low), ndtr(-np.abs(high))
        touch = np.where(high > 0.0, tail, 1.0 - tail) + below
        return Chances(touch.T, (np.where(high > 0.0, 1.0 - tail, tail) - below).T)


def _telling_shape(variance: Floats, levels: Floats) -> Floats:
    """For each component, the mean of the bridges that are pulled at a date, weighted by how often it decides."""
    variance = np.maximum(variance, 0.0)
    is_free = (variance > 1.0 / FAR) & (variance < variance[-1])
    is_free[0] = False
    safe = np.where(is_free, variance, 1.0)
    cost = np.where(is_free, np.minimum(np.abs(levels).min(axis=1), math.sqrt(FAR)) ** 2 / safe, 1.0 / TINY)
    rest = 1.0 - variance / np.maximum(variance[-1], TINY)
    pull = is_free * (np.exp(-0.5 * (cost - cost.min(axis=0))) + _LEAST_PULL) / safe**_EARLINESS
    later = np.cumsum((pull * rest)[::-1], axis=0)[::-1] - pull * rest
    shape = is_free * (rest * np.cumsum(pull * variance, axis=0) + variance * later)
    return shape * np.sqrt(variance[-1]) / np.maximum(shape.max(axis=0), TINY)


@kernel
def _subtract_outer(rows: Floats, direction: Floats, amounts: Floats) -> None:
    for k in range(len(rows)):
        row, weight = rows[k], direction[k]
        for i in range(len(row)):
            row[i] -= weight * amounts[i]


@kernel
def _confine(
    times: Floats, levels: Floats, shape: Floats, noise: Floats, until: Floats, low: Floats, high: Floats
) -> None:
    """Narrow (low, high), for each variant and path, to the z with which the path is inside at its dates."""
    for k in range(len(times)):
        for v in range(len(low)):
            lows, highs = low[v], high[v]
            time = times[k]
            for c in range(levels.shape[3]):
                floor, ceiling = levels[k, v, LOWER, c], levels[k, v, UPPER, c]
                rest = noise[k, v, c]
                if abs(shape[k, v, c]) < 1.0 / HUGE:
                    for i in range(len(until)):
                        is_out = (time <= until[i]) & ((rest[i] <= floor) | (rest[i] >= ceiling))
                        lows[i] = np.inf if is_out else lows[i]
                    continue
                inverse = 1.0 / shape[k, v, c]
                first, last = (floor, ceiling) if inverse > 0.0 else (ceiling, floor)
                for i in range(len(until)):
                    counts = time <= until[i]
                    lows[i] = larger(lows[i], (first - rest[i]) * inverse if counts else -np.inf)
                    highs[i] = smaller(highs[i], (last - rest[i]) * inverse if counts else np.inf)
