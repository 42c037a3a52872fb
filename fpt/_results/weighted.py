"""Probabilities from paths that carry weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from boundaries._values import Floats

from .estimate import Estimate

# A tally of some paths has, along its first axis, their number, the sum of their weights, and that of the squares.
COUNT, WEIGHT, SQUARE = range(3)


def tally_by(labels: np.ndarray, size: int, weights: Floats | None) -> Floats:
    """The tally of the paths with each label below `size`."""
    counts = np.bincount(labels, minlength=size).astype(float)
    if weights is None:
        return np.array([counts, counts, counts])
    return np.array([counts, np.bincount(labels, weights, size), np.bincount(labels, weights * weights, size)])


def effective_size(tally: Floats) -> Floats:
    """Kish's (Σw)² / Σw²: how many paths of equal weight would be worth as much."""
    return tally[WEIGHT] * (tally[WEIGHT] / np.where(tally[SQUARE] > 0, tally[SQUARE], np.inf))


def weighted_proportion(tally: Floats, n: int, largest_weight: float, width: ArrayLike = 1.0) -> Estimate:
    """Σw / n, over `width`. With no path to go by, the error is that of one with the largest possible weight."""
    value, is_seen = tally[WEIGHT] / n, tally[SQUARE] > 0
    variance = np.maximum(tally[SQUARE] / n - value**2, tally[SQUARE] / n**2) / n
    one_more = np.where(is_seen, tally[SQUARE] / np.where(is_seen, tally[WEIGHT], 1.0), largest_weight) / n
    stderr = np.where(is_seen, np.sqrt(variance), one_more)
    limits = _GammaLimits(value, np.where(is_seen, variance, 0.0), one_more, np.asarray(width))
    return Estimate(np.minimum(value, 1.0) / width, stderr / width, _limits=limits)


def complement(estimate: Estimate) -> Estimate:
    """One minus a probability."""
    return Estimate(1 - estimate.value, estimate.stderr, _limits=_ComplementLimits(estimate))


@dataclass(frozen=True)
class _GammaLimits:
    """The quantiles of a gamma law with the estimate's mean and variance, and for the upper one a path more.

    For equal weights, this is the exact interval of a Poisson count.
    """

    value: Floats
    variance: Floats
    one_more: Floats
    width: Floats

    def __call__(self, tail: float) -> tuple[Any, Any]:
        from scipy.special import gammainccinv, gammaincinv

        is_seen = self.variance > 0
        shape = np.where(is_seen, self.value**2 / np.where(is_seen, self.variance, 1.0), 1.0)
        low = self.value * gammaincinv(shape, tail) / shape
        shape = (self.value / self.one_more + 1) ** 2 / (self.variance / self.one_more / self.one_more + 1)
        high = (self.value + self.one_more) * gammainccinv(shape, tail) / shape
        return np.minimum(low, 1.0) / self.width, np.minimum(high, 1.0) / self.width


@dataclass(frozen=True)
class _ComplementLimits:
    estimate: Estimate

    def __call__(self, tail: float) -> tuple[Any, Any]:
        low, high = self.estimate.interval(1 - 2 * tail)
        return 1 - high, 1 - low
