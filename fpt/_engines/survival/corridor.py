"""A Wiener process with time-dependent coefficients, and the levels that its leading components stay between.

There may be several variants of the problem. They are solved on the same random numbers, so that differences between
them are derivatives. The engine works on the noise, which is the process minus its mean, and takes that mean off the
levels too. Arrays have time, or the path, on their first axis and the variant on their second.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON, TINY
from ..._tables.primitive import Primitive

FAR = 1e100  # The level where there is no level.
LOWER, UPPER = 0, 1
MAX_TABLE_VALUES = 2**28  # In one table of covariances: 2 GB.
_TIMES_A_PIECE = 17  # At which `Primitive` samples a function.
_VALUES_A_BLOCK = 2**22  # Many assets are tabulated a few rows at a time, so that NumPy answers Ctrl-C.
_NUDGE = (
    1024 * EPSILON
)  # Of a time: enough to pass a jump of a callable, which is located to 256 units of the last place.
# Margins for rounding: as a share of a level, and as a difference between two shares of a clock.
_LEVEL_ROUNDING, _CLOCK_ROUNDING = 4096 * EPSILON, 1e-11

Function = Callable[[Floats], Floats]


class Variant(NamedTuple):
    """dX = drift dt + scale dW, component by component. The functions map k times to arrays (k, d)."""

    start: Floats
    drift: Function
    scale: Function
    levels: Sequence[tuple[Function | None, Function | None]]  # Lower and upper, for each watched component.


class Corridor:
    """The variants of a problem, tabulated up to the last knot.

    All functions are polynomials, or as smooth, between `knots`. `corners` are the knots known to be jumps or kinks.
    With `dates`, the levels count at those times only. `is_constant` says that no level or coefficient varies.
    """

    def __init__(
        self,
        variants: Sequence[Variant],
        correlation: Floats,
        *,
        knots: Floats,
        corners: Floats,
        dates: Floats | None,
        is_constant: bool = False,
    ) -> None:
        self.variants, self.correlation = variants, correlation
        self.knots, self.corners = knots, corners
        self.dates, self.is_constant = dates, is_constant
        self.horizon = float(knots[-1])
        self.dimension, self.watched = len(correlation), len(variants[0].levels)
        check_problem(knots, dates, len(variants), self.dimension)
        self._starts = np.array([variant.start for variant in variants])
        self._moved = Primitive(lambda t: np.stack([variant.drift(t) for variant in variants], axis=1), knots)
        row_size = _TIMES_A_PIECE * (len(knots) - 1) * len(variants) * self.dimension
        blocks = slices(self.dimension, _VALUES_A_BLOCK, row_size)
        self._blocks = [(rows, Primitive(partial(self._covariance_rate, rows), knots)) for rows in blocks]
        self._variance = self._blocks[0][1]
        if self.dimension > 1:
            self._variance = Primitive(lambda t: self._scales(t) ** 2, knots)
        self.is_noiseless = not self.variance(knots[-1:]).any()

    def _scales(self, times: Floats) -> Floats:
        return np.stack([variant.scale(times) for variant in self.variants], axis=1)

    def _covariance_rate(self, rows: slice, times: Floats) -> Floats:
        scales = self._scales(times)
        return scales[..., rows, None] * scales[..., None, :] * self.correlation[rows]

    def covariance(self, times: Floats) -> Floats:
        """Shape (k, variants, d, d)."""
        if len(self._blocks) == 1:
            return self._blocks[0][1](times)
        out = np.empty((len(times), len(self.variants), self.dimension, self.dimension))
        for rows, block in self._blocks:
            out[:, :, rows] = block(times)
        return out

    def mean(self, times: Floats) -> Floats:
        """Shape (k, variants, d)."""
        return self._starts + self._moved(times)

    def variance(self, times: Floats) -> Floats:
        """Shape (k, variants, d)."""
        return self._variance(times).reshape(len(times), len(self.variants), self.dimension)

    def covariance_with(self, component: int, times: Floats) -> Floats:
        """One column of the first variant's covariance, shape (k, d)."""
        if self.dimension == 1:
            return self.variance(times)[:, 0]
        scale = self.variants[0].scale
        return Primitive(lambda t: scale(t) * scale(t)[:, [component]], self.knots)(times) * self.correlation[component]

    def levels(self, times: Floats, side: int = 0) -> Floats:
        """Less the mean, shape (k, variants, 2, watched): at the times, or just after (side 1) or before (−1) them."""
        nudged = np.clip(times * (1.0 + side * _NUDGE), 0.0, self.horizon)
        levels = np.empty((len(times), len(self.variants), 2, self.watched))
        known: dict[int, Floats] = {}  # Most variants share their levels.
        for v, variant in enumerate(self.variants):
            for component, pair in enumerate(variant.levels):
                for face, level in enumerate(pair):
                    if level is not None and id(level) not in known:
                        known[id(level)] = level(nudged)
                    levels[:, v, face, component] = (2 * face - 1) * np.inf if level is None else known[id(level)]
        levels -= self.mean(times)[:, :, None, : self.watched]
        return np.clip(levels, -FAR, FAR, out=levels)

    def strays(self, start: Floats, end: Floats, inner: Sequence[tuple[Floats, int]]) -> Floats:
        """How far each component is from a Brownian bridge between straight lines, at (times, side) inside intervals.

        In the clock of its own variance a level should be a line, and the clocks of all components should agree.
        The shape is (k, watched): the worst over `inner`, the variants and both faces.
        """
        first, last = self.levels(start, 1), self.levels(end, -1)
        before = self.variance(start)
        variance = np.maximum(self.variance(end) - before, 0.0)
        is_noisy, worst = variance > 0.0, np.zeros((len(start), self.watched))
        for times, side in inner:
            elapsed = (times - start) / np.maximum(end - start, TINY)
            share = clock_share(self.variance(times) - before, variance, elapsed[:, None, None])
            own = share[:, :, None, : self.watched]
            levels = self.levels(times, side)
            stray = np.abs(levels - first - own * (last - first))
            stray -= _LEVEL_ROUNDING * np.minimum(np.abs(levels), 1.0 + np.abs(first))
            if self.dimension > 1:
                highest = np.where(is_noisy, share, 0.0).max(axis=2, keepdims=True)
                lowest = np.where(is_noisy, share, 1.0).min(axis=2, keepdims=True)
                stray += (np.maximum(highest - lowest - _CLOCK_ROUNDING, 0.0) * np.sqrt(variance))[
                    :, :, None, : self.watched
                ]
            worst = np.maximum(worst, stray.max(axis=(1, 2)))
        return worst


def check_problem(knots: Floats, dates: Floats | None, variants: int, dimension: int) -> None:
    """Refuse curves or dates whose covariances would not fit in memory."""
    check_table(max(_TIMES_A_PIECE * (len(knots) - 1), 0 if dates is None else len(dates)), variants, dimension)


def check_table(times: int, variants: int, dimension: int) -> None:
    """Refuse a table of covariances that would not fit in memory."""
    if (size := times * variants * dimension**2) > MAX_TABLE_VALUES:
        copies = f", in each of {variants:,} shifted markets," if variants > 1 else ""
        raise ValueError(
            f"the covariances of {dimension:,} assets at {times:,} times{copies} take {size:.3g} values, and the limit "
            f"is {MAX_TABLE_VALUES:,}. Use fewer assets, fewer monitoring dates, or curves with fewer samples."
        )


def slices(count: int, budget: int, cost: int) -> list[slice]:
    """Cut `count` rows of this cost each into calls within the budget, between which Ctrl-C gets its turn."""
    step = max(budget // max(cost, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


def clock_share(part: Floats, whole: Floats, otherwise: Floats | float) -> Floats:
    """part / whole for variances, and `otherwise` where there is no noise."""
    return np.where(whole > 0.0, np.clip(part / np.maximum(whole, TINY), 0.0, 1.0), otherwise)
