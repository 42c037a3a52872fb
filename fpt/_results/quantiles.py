"""Quantiles, and intervals for them that hold also where the law has atoms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._boundaries import Floats, Ints
from .estimate import TAIL_OF_95_PERCENT, Estimate, Limits, stderr_of
from .exits import Exits
from .weighted import WEIGHT, weighted_proportion, weighted_ratio_limits

_TAIL_OF_FOUR_ERRORS = 3.167e-5
_ROUNDING = 1e-15  # A product such as 0.07 × 100 must not round up to the next rank.


def quantile_of(exits: Exits, q: Floats, n: int | None, largest_weight: float, tol: float) -> Estimate:
    """The least time by which a share q of n paths has left, or of those in `exits` if n is None. It may be inf."""
    limits: Limits
    if exits.weights is None:
        size = len(exits) if n is None else n
        rank = np.maximum(np.ceil(q * size * (1 - _ROUNDING)).astype(np.int64), 1)
        limits = _OrderLimits(exits.ordered, q, size - len(exits))
    else:
        total = exits.first(np.array(len(exits)))[WEIGHT] if n is None else n
        rank = _first_rank(lambda rank: exits.first(rank)[WEIGHT] >= q * total, np.zeros(q.shape, int), len(exits) + 1)
        limits = _InvertedLimits(exits=exits, q=q, rank=rank, n=n, largest_weight=largest_weight)
    value = _time_at(exits.ordered, rank)
    if np.isinf(value).any():
        return Estimate(value, np.inf)
    limits = _RoundedLimits(limits, tol)
    return Estimate(value, _stderr(value, limits, tol), _limits=limits)


def _stderr(value: Floats, limits: Limits, tol: float) -> Floats:
    low, high = limits(TAIL_OF_95_PERCENT)
    is_low, is_high = value - low <= 2 * tol, high - value <= 2 * tol
    # Where the sample has no upper limit, the lower half of the interval stands for both, if there is one.
    stderr = stderr_of(low, np.where(np.isfinite(high) | is_low, high, 2 * value - low))
    if not np.any(is_low | is_high):
        return stderr
    # An interval that ends on an atom does not grow in proportion to its score, so look as far as four errors.
    low, high = limits(_TAIL_OF_FOUR_ERRORS)
    reach = np.maximum(value - low, np.where(np.isfinite(high), high - value, 0.0))
    return np.where(is_low | is_high, np.maximum(stderr, reach / 4), stderr)


def _time_at(ordered: Floats, rank: Ints) -> Floats:
    """The order statistic, counted from 1. Before the first is time 0, and after the last come the survivors."""
    if not len(ordered):
        return np.where(rank > 0, np.inf, 0.0)
    inside = ordered[np.clip(rank - 1, 0, len(ordered) - 1)]
    return np.where(rank > len(ordered), np.inf, np.where(rank > 0, inside, 0.0))


def _first_rank(holds: Callable[[Ints], np.ndarray], fails_at: Ints, holds_at: Ints | int) -> Ints:
    """By bisection, a rank at which a condition holds and just before which it fails. The two ends are not tried."""
    low, high = np.broadcast_arrays(fails_at, holds_at)
    while np.any(is_open := high - low > 1):
        middle = np.where(is_open, (low + high) // 2, 0)
        is_true = holds(middle)
        low, high = np.where(is_open & ~is_true, middle, low), np.where(is_open & is_true, middle, high)
    return high


@dataclass(frozen=True)
class _OrderLimits:
    """The order statistics between which a quantile lies. Both ends belong to the interval, as an atom needs."""

    ordered: Floats
    q: Floats
    survivors: int = 0

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        from scipy.stats import binom

        n = len(self.ordered) + self.survivors
        low, high = binom.ppf(tail, n, self.q), n + 1 - binom.ppf(tail, n, 1 - self.q)
        return _time_at(self.ordered, low.astype(np.int64)), _time_at(self.ordered, high.astype(np.int64))


@dataclass(frozen=True)
class _InvertedLimits:
    """From where the upper limit of the weighted CDF reaches q, to where its lower limit does."""

    exits: Exits
    q: Floats
    rank: Ints
    n: int | None
    largest_weight: float

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        def cdf_limits(rank: Ints) -> tuple[Floats, Floats]:
            before = self.exits.first(rank)
            if self.n is not None:
                return weighted_proportion(before, self.n, self.largest_weight)._ends(tail)
            return weighted_ratio_limits(before, self.exits.between(rank, np.full_like(rank, len(self.exits))), tail)

        low = _first_rank(
            lambda rank: cdf_limits(self.exits.reliable_ranks[rank])[1] >= self.q, np.array(-1), self.rank
        )
        high = _first_rank(lambda rank: cdf_limits(rank)[0] >= self.q, self.rank - 1, len(self.exits) + 1)
        return _time_at(self.exits.ordered, low), _time_at(self.exits.ordered, high)


@dataclass(frozen=True)
class _RoundedLimits:
    """If no time is off by more than tol, no order statistic is."""

    limits: Limits
    tol: float

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        low, high = self.limits(tail)
        return np.maximum(low - self.tol, 0.0), high + self.tol


@dataclass(frozen=True)
class _WeightedLimits:
    """Woodruff's interval. Nothing makes one, but estimates that users have pickled hold it."""

    ordered: Floats
    shares: Floats
    q: Floats
    stderr: Floats

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        from scipy.special import ndtri

        reach = -ndtri(tail) * self.stderr
        low, high = (_time_at(self.ordered, 1 + np.searchsorted(self.shares, self.q + way * reach)) for way in (-1, 1))
        return np.where(self.q > reach, low, 0.0), high
