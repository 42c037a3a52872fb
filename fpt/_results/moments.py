"""Moments of weighted times, in a form that two samples can pool."""

import math
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from .estimate import Estimate, StudentLimits

_ORDERS = 5


class Moments(NamedTuple):
    """sums[i, k] adds up weight^(i + 1) (T − center)^k. The center is the mean, so that nothing cancels."""

    center: float
    sums: Floats

    @classmethod
    def of(cls, times: Floats, weights: Floats | None) -> "Moments":
        """The moments of finite times."""
        total = len(times) if weights is None else weights.sum()
        sums = np.zeros((2, _ORDERS))
        if not total:
            return cls(0.0, sums)
        center = float((times if weights is None else weights * times).sum() / total)
        offsets, term = times - center, np.ones(len(times)) if weights is None else weights.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for order in range(_ORDERS):
                sums[0, order] = term.sum()
                sums[1, order] = sums[0, order] if weights is None else (term * weights).sum()
                term *= offsets
        return cls(center, sums)

    def pooled(self, other: "Moments") -> "Moments":
        """The moments of both samples together."""
        if not (self.sums[0, 0] and other.sums[0, 0]):
            return self if self.sums[0, 0] else other
        center = self.center + (other.center - self.center) * other.sums[0, 0] / (self.sums[0, 0] + other.sums[0, 0])
        return Moments(float(center), self._about(center) + other._about(center))

    def mean(self) -> Estimate:
        """The weighted mean."""
        return self._average(self.center, self.sums[1, 2], 1.0)

    def variance(self) -> Estimate:
        """The weighted variance, with Bessel's correction."""
        spread, squared = self.sums[0, 2] / self.sums[0, 0], self.sums[1]
        scatter = squared[4] - 2 * spread * squared[2] + spread**2 * squared[0]
        return self._average(spread, scatter, 1 + 1 / self._freedom if self._freedom else 1.0)

    @property
    def _freedom(self) -> float:
        return max(float(self.sums[0, 0] ** 2 / self.sums[1, 0]) - 1, 0.0)

    def _average(self, value: float, scatter: float, scale: float) -> Estimate:
        """`scatter` adds up weight² (term − value)², which gives the error of a ratio of two sums."""
        freedom = self._freedom
        stderr = math.sqrt(max(scatter, 0.0) * (1 + 1 / freedom)) / self.sums[0, 0] if freedom else math.inf
        return Estimate(scale * value, scale * stderr, _limits=StudentLimits(scale * value, scale * stderr, freedom))

    def _about(self, center: float) -> Floats:
        shift, sums = np.float64(self.center - center), np.zeros_like(self.sums)
        with np.errstate(over="ignore", invalid="ignore"):
            for order in range(_ORDERS):
                for lower in range(order + 1):
                    sums[:, order] += math.comb(order, lower) * shift ** (order - lower) * self.sums[:, lower]
        return sums
