"""Moments of weighted times, in a form that two samples can pool."""

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .estimate import Estimate, StudentLimits

ORDERS = 5
# A tail that the sample has missed is taken to consist of terms this many times the largest that it has.
_UNSEEN_TERM = 2.0
# A mean is doubted if its relative error passes both this, and that of times whose deviation is this many means.
_LARGEST_RELATIVE_ERROR, _LARGEST_VARIATION = 0.15, 4.0
_ROUNDING_OF_A_MEAN = 1e-11
# The same for a variance, whose terms are the squared distances from the mean.
_LARGEST_ERROR_OF_VARIANCE, _LARGEST_VARIATION_OF_SQUARES = 0.25, 15.0

_POWERS = np.arange(ORDERS)
_BINOMIALS = np.array([[math.comb(order, lower) for order in _POWERS] for lower in _POWERS], float)
_SHIFT_POWERS = np.maximum(_POWERS - _POWERS[:, None], 0)


class Moments(NamedTuple):
    """sums[i, k] adds up weight^(i + 1) (T − center)^k. The center is the mean, so that nothing cancels."""

    center: float
    sums: Floats
    # No time lies outside these two. A file may not have them.
    shortest: float = 0.0
    longest: float = math.inf

    @classmethod
    def of(cls, times: Floats, weights: Floats | None) -> "Moments":
        """The moments of finite times."""
        total = len(times) if weights is None else weights.sum()
        sums = np.zeros((2, ORDERS))
        if not total:
            return cls(center=0.0, sums=sums)
        center = float((times if weights is None else weights * times).sum() / total)
        offsets = times - center
        with np.errstate(over="ignore", invalid="ignore"):
            if weights is None:
                squares = offsets * offsets
                sums[:] = total, offsets.sum(), squares.sum(), _dot(squares, offsets), _dot(squares, squares)
            else:
                term = weights.copy()
                for order in range(ORDERS):
                    sums[:, order] = term.sum(), _dot(term, weights)
                    term *= offsets
        return cls(center=center, sums=sums, shortest=float(times.min()), longest=float(times.max()))

    def pooled(self, other: "Moments") -> "Moments":
        """The moments of both samples together."""
        if not (self.sums[0, 0] and other.sums[0, 0]):
            return self if self.sums[0, 0] else other
        center = self.center + (other.center - self.center) * other.sums[0, 0] / (self.sums[0, 0] + other.sums[0, 0])
        return Moments(
            center=float(center),
            sums=self._about(center) + other._about(center),
            shortest=min(self.shortest, other.shortest),
            longest=max(self.longest, other.longest),
        )

    def mean(self, tol: float = 0.0) -> Estimate:
        """The weighted mean of times that are each known to within `tol`."""
        stderr = self._stderr(self.sums[1, 2], 2)
        limits = _SkewedLimits(
            value=self.center,
            stderr=stderr,
            freedom=self._freedom,
            step_down=self._pull(self.center - self.shortest, 1),
            step_up=self._pull(self.longest - self.center, 1),
            rounding=tol,
        )
        return Estimate(self.center, stderr, _limits=limits)

    def variance(self, tol: float = 0.0) -> Estimate:
        """The weighted variance, with Bessel's correction."""
        spread = float(self.sums[0, 2]) / float(self.sums[0, 0])
        squared, freedom = self.sums[1].tolist(), self._freedom
        scatter = squared[4] - 2 * spread * squared[2] + spread * spread * squared[0]
        correction = 1 + 1 / freedom if freedom else 1.0
        value, stderr = correction * spread, correction * self._stderr(scatter, 4)
        limits = _SkewedLimits(
            value=value,
            stderr=stderr,
            freedom=freedom,
            step_down=value / (freedom + 1),
            step_up=self._pull(max(self.longest - self.center, self.center - self.shortest), 2),
            rounding=tol * (2 * math.sqrt(value) + tol),  # The deviation moves by at most tol.
        )
        return Estimate(value, stderr, _limits=limits)

    def has_long_tail(self, quantity: str, effective_size: float) -> bool:
        """Whether a few times make up most of the "mean" or the "variance".

        With no drift toward a level, every path arrives, yet the mean is infinite and its error never falls.
        """

        def exceeds(estimate: Estimate, error: float, variation: float) -> bool:
            most = max(error, variation / math.sqrt(max(effective_size, 1.0)))
            return most * estimate.value < estimate.stderr < math.inf

        # A delay that all paths share, such as a refractory period, must not hide the tail.
        mean = self.mean()
        beyond_shortest = max(mean.value - self.shortest, _ROUNDING_OF_A_MEAN * mean.value)
        if exceeds(Estimate(beyond_shortest, mean.stderr), _LARGEST_RELATIVE_ERROR, _LARGEST_VARIATION):
            return True
        return quantity == "variance" and exceeds(
            self.variance(), _LARGEST_ERROR_OF_VARIANCE, _LARGEST_VARIATION_OF_SQUARES
        )

    @property
    def _freedom(self) -> float:
        total, squares = self.sums[:, 0].tolist()
        return max(total * (total / squares) - 1, 0.0) if squares else 0.0

    def _stderr(self, scatter: float, order: int) -> float:
        """`scatter` adds up weight² (term − value)², which gives the error of a ratio of two sums."""
        has_underflown = self.shortest < self.longest < math.inf and self.sums[1, order] < sys.float_info.min
        if not self._freedom or has_underflown or not math.isfinite(scatter):
            return math.inf
        return math.sqrt(max(scatter, 0.0) * (1 + 1 / self._freedom)) / float(self.sums[0, 0])

    def _pull(self, distance: float, power: int) -> float:
        """How far one path at this distance from the center moves the mean of (T − center)^power."""
        total = float(self.sums[0, 0])
        fourth, squared_fourth = self.sums[:, 4].tolist()
        if not 0 < fourth < math.inf or not squared_fourth > 0:
            return 0.0
        # Far from the center, paths have about this weight, and none of that weight can be further than this.
        weight = squared_fourth / fourth
        distance = min(max(distance, 0.0), (fourth / weight) ** 0.25)
        return weight / total * distance**power

    def _about(self, center: float) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            factors = _BINOMIALS * np.float64(self.center - center) ** _SHIFT_POWERS
            # A higher sum that has overflowed must not spoil the lower ones.
            return np.where(_BINOMIALS > 0, self.sums[:, :, None] * factors, 0.0).sum(axis=1)


def _dot(first: Floats, second: Floats) -> float:
    """Not by BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i", first, second))


@dataclass(frozen=True)
class _SkewedLimits:
    """Student's interval for a mean of terms that are not negative, stretched toward a long tail.

    A sample that misses the tail has both too low a mean and too low an error. So a distance r from the value is judged
    by the variance that it would bring, stderr² + r · step, if it were made of terms that each move the mean by a step.
    """

    value: float
    stderr: float
    freedom: float
    step_down: float
    step_up: float
    rounding: float

    def __call__(self, tail: float) -> tuple[float, float]:
        if math.isinf(self.stderr):
            return 0.0, math.inf
        score = float(StudentLimits(0.0, 1.0, self.freedom)(tail)[1])
        down, up = (self._reach(score, _UNSEEN_TERM * step) for step in (self.step_down, self.step_up))
        if self.value > 0:
            up *= 1 + 0.5 * up / self.value  # A larger mean has larger terms too, not only more of them.
        return max(self.value - down - self.rounding, 0.0), self.value + up + self.rounding

    def _reach(self, score: float, step: float) -> float:
        """The root of r² = score² (stderr² + r · step)."""
        half = 0.5 * score * score * step
        return half + math.hypot(half, score * self.stderr)
