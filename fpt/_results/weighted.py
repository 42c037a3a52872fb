"""Probabilities from paths that carry weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Ints
from .estimate import Estimate

# A tally of some paths has, along its first axis, their number, the sum of their weights, and that of the squares.
COUNT, WEIGHT, SQUARE = range(3)

# A tally of a smaller effective size may have missed the paths that matter, and then sets no upper limit of its own.
FEWEST_FOR_A_LIMIT = 20


def tally_by(labels: np.ndarray, size: int, weights: Floats | None) -> Floats:
    """The tally of the paths with each label below `size`."""
    counts = np.bincount(labels, minlength=size).astype(float)
    if weights is None:
        return np.array([counts, counts, counts])
    return np.array([counts, np.bincount(labels, weights, size), np.bincount(labels, weights * weights, size)])


def effective_size(tally: Floats) -> Floats:
    """Kish's (Σw)² / Σw²: how many paths of equal weight would be worth as much."""
    return tally[WEIGHT] * (tally[WEIGHT] / np.where(tally[SQUARE] > 0, tally[SQUARE], np.inf))


def next_reliable(running: Floats) -> Ints:
    """For each of a row of growing tallies, the index of the first from it on that sets an upper limit, or the last."""
    last = running.shape[1] - 1
    places = np.where(is_reliable(running), np.arange(last + 1), last)
    return np.minimum.accumulate(places[::-1])[::-1]


def is_reliable(tally: Floats) -> np.ndarray:
    """Whether a tally sets an upper limit of its own."""
    return effective_size(tally) >= FEWEST_FOR_A_LIMIT


def weighted_proportion(tally: Floats, n: int, largest_weight: Floats | float, width: ArrayLike = 1.0) -> Estimate:
    """Σw / n, over `width`. With no path to go by, the error is that of one with the largest possible weight."""
    value, is_seen = tally[WEIGHT] / n, (tally[SQUARE] > 0) & (tally[WEIGHT] > 0)
    variance = np.maximum(tally[SQUARE] / n - value**2, tally[SQUARE] / n**2) / n
    one_more = typical_weight(tally, largest_weight) / n
    stderr = np.where(is_seen, np.sqrt(variance), one_more)
    limits = _GammaLimits(
        value=value, variance=np.where(is_seen, variance, 0.0), one_more=one_more, width=np.asarray(width), n=n
    )
    return Estimate(np.minimum(value, 1.0) / width, stderr / width, _limits=limits)


def weighted_ratio_limits(part: Floats, rest: Floats, tail: float) -> tuple[Floats, Floats]:
    """The interval of the share that one tally has of the weight of two. For equal weights it is Clopper and Pearson's.

    Each sum is taken as a gamma variable with its mean and variance, so the share comes from a beta variable.
    """
    from scipy.special import betaincinv

    whole = part + rest
    sizes = effective_size(part), effective_size(rest)
    units = [typical_weight(tally, typical_weight(whole, 1.0)) for tally in (part, rest)]

    def least_odds(mine: int, other: int) -> Floats:
        beta = np.where(sizes[mine] > 0, betaincinv(np.maximum(sizes[mine], 0.5), sizes[other] + 1, tail), 0.0)
        return units[mine] / units[other] * beta / (1 - beta)

    odds = least_odds(0, 1)
    return odds / (1 + odds), 1 / (1 + least_odds(1, 0))


def typical_weight(tally: Floats, default: Floats | float) -> Floats:
    """The weight of each of `effective_size` equal paths that have the same sums."""
    is_seen = (tally[SQUARE] > 0) & (tally[WEIGHT] > 0)
    return np.where(is_seen, tally[SQUARE] / np.where(is_seen, tally[WEIGHT], 1.0), default)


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
    n: int | None = None

    def __call__(self, tail: float) -> tuple[Any, Any]:
        from scipy.special import betaincinv, gammainccinv, gammaincinv

        is_seen = self.variance > 0
        shape = np.where(is_seen, self.value**2 / np.where(is_seen, self.variance, 1.0), 1.0)
        low = self.value * gammaincinv(shape, tail) / shape
        if self.n is not None:  # When nearly all paths count, it is the few that do not which are uncertain.
            count = np.clip(self.value / self.one_more, 0.5, self.n)
            low = np.minimum(low, self.one_more * self.n * betaincinv(count, self.n - count + 1, tail))
        shape = (self.value / self.one_more + 1) ** 2 / (self.variance / self.one_more / self.one_more + 1)
        high = (self.value + self.one_more) * gammainccinv(shape, tail) / shape
        return np.minimum(low, 1.0) / self.width, np.minimum(high, 1.0) / self.width


@dataclass(frozen=True)
class _ComplementLimits:
    estimate: Estimate

    def __call__(self, tail: float) -> tuple[Any, Any]:
        low, high = self.estimate._ends(tail)
        return 1 - high, 1 - low
