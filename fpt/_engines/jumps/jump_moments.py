"""Upper bounds on the exponential moments of jumps, from their quantile functions alone."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._processes.jump_size import LEAST_SHARE, JumpSize
from ..._processes.wrappers import WithJumps

# The body of a law is cut into so many equal cells. Near its end, each octave of probability has the second number.
_BODY_CELLS, _CELLS_AN_OCTAVE = 2**12, 16
_TAIL_OCTAVES_AT_ONCE = 2


class JumpMoments(NamedTuple):
    """Jumps of these `sizes` at these `rates` are at least as large as the true ones, which are of all the sources."""

    sizes: Floats
    rates: Floats
    typical_size: float

    @property
    def rate(self) -> float:
        return float(self.rates.sum())

    @property
    def is_unbounded(self) -> bool:
        """Whether a tail could not be followed to its end."""
        return bool(np.isinf(self.sizes).any())

    @property
    def may_approach(self) -> bool:
        return bool((self.sizes > 0).any())

    @property
    def mean(self) -> float:
        """What the finite sizes add in unit time."""
        return float(np.where(np.isinf(self.sizes), 0.0, self.sizes) @ self.rates)

    def cumulant(self, exponents: Floats) -> Floats:
        """For each r > 0, at least log E exp(r · the sum of the jumps in unit time)."""
        with np.errstate(over="ignore"):
            return np.asarray(np.expm1(exponents[:, None] * self.sizes) @ self.rates)


def jump_moments(jumps: Sequence[WithJumps], direction: float) -> JumpMoments:
    """For the jumps times `direction`."""
    sizes, rates = [np.zeros(0)], [np.zeros(0)]
    typical = 0.0
    for jump in jumps:
        largest, masses = _largest_by_cell(jump._size, direction)
        sizes.append(largest)
        rates.append(jump.rate * masses)
        typical = max(typical, abs(direction) * jump._size.typical)
    distinct, inverse = np.unique(np.concatenate(sizes), return_inverse=True)
    totals = np.bincount(inverse, np.concatenate(rates)).astype(float)
    return JumpMoments(sizes=distinct, rates=totals, typical_size=typical)


def _largest_by_cell(size: JumpSize, direction: float) -> tuple[Floats, Floats]:
    """The most that direction · size is on each cell of probability, and the widths of the cells."""
    if size.is_constant:
        return np.array([direction * size.given]), np.ones(1)

    def beyond(tails: Floats) -> Floats:
        """The values that are exceeded with these probabilities."""
        return direction * size.quantile(1 - tails if direction > 0 else tails)

    body = np.arange(_BODY_CELLS - 1, _CELLS_AN_OCTAVE - 1, -1) / _BODY_CELLS
    octaves = np.arange(1, _CELLS_AN_OCTAVE * np.log2(body[-1] / LEAST_SHARE) + 1) / _CELLS_AN_OCTAVE
    far = np.unique(np.maximum(np.round(body[-1] * np.exp2(-octaves) / LEAST_SHARE), 1.0))[::-1] * LEAST_SHARE
    largest = np.append(beyond(body), np.full(len(far), np.inf))
    step = _TAIL_OCTAVES_AT_ONCE * _CELLS_AN_OCTAVE
    # Where a quantile cannot be found, it stays infinite.
    with suppress(ValueError, ArithmeticError, RuntimeError):
        for start in range(len(body), len(largest), step):
            largest[start : start + step] = beyond(far[start - len(body) :][:step])
    # No uniform number lies beyond the last of the tails.
    return largest, -np.diff(np.concatenate([[1.0], body, far[:-1], [0.0]]))
