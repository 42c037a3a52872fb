"""The density of T from counts in four equal bins, with an error that includes the smoothing.

The bins lie two on each side of the time. Where the horizon leaves no space for that, all four lie before it, and the
window is called one-sided. docs/method.md derives the interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .estimate import TAIL_OF_95_PERCENT, Estimate, proportion
from .exits import Exits
from .weighted import COUNT, SQUARE, WEIGHT, typical_weight, weighted_proportion

# A bin starts with m^0.8 passages, where m leave before the time or after it, whichever is fewer.
_RANK_POWER, _FEWEST_IN_A_BIN = 0.8, 8
# In standard errors: the most misfit of a window that is used, and the misfit that rules out all wider ones too.
_MOST_MISFIT, _GROSS_MISFIT = 3.0, 4.0
# No misfit of so few passages can reach _MOST_MISFIT, so narrower windows need no look.
_TOO_FEW_TO_MISFIT = 8
# A one-sided window is as precise as a centered one of this share of its width.
_WORTH_OF_ONE_SIDED = 0.4
_MOST_ERRORS_IN_THE_INTERVAL = 3.0
_NARROWING = math.sqrt(0.5)
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
# The line through the middles of two bins has, at the edge of the near one, the height _NEAR near − _FAR far.
_NEAR, _FAR = 1.5, 0.5


class Windows(NamedTuple):
    """For each time, the width of a bin, and whether the density is resolved by bins that are no narrower than tol."""

    width: Floats
    is_one_sided: np.ndarray
    is_resolved: np.ndarray


def spread_in_brackets(exits: Exits) -> Exits:
    """The bisection puts its times on a grid, which narrow bins would resolve. Spread them evenly over each cell."""
    if exits.brackets is None:
        return exits
    earliest, latest = exits.brackets.T
    shares = np.arange(1, len(exits) + 1) * _GOLDEN_RATIO % 1
    return Exits(earliest + shares * (latest - earliest), exits.weights)


def choose_windows(samples: Sequence[Exits], t: Floats, tol: float, end: float) -> Windows:
    """The most precise windows that fit every sample. The first holds all passages, which are known up to `end`."""
    narrowest = np.maximum(tol, 4 * np.spacing(t))
    width = np.maximum(_widest(samples[0].ordered, t, end), narrowest)
    chosen, worth = narrowest.copy(), np.zeros(len(t))
    rows = np.arange(len(t))  # The times whose bins are still being narrowed.
    while len(rows):  # Each round narrows the bins, down to `narrowest`.
        is_one_sided = t[rows] + 2 * width > end
        bins = [tally_bins(sample, t[rows], width, is_one_sided) for sample in samples]
        misfit = np.max([_misfit(each, is_one_sided) for each in bins], axis=0)
        worth[rows[misfit > _GROSS_MISFIT]] = 0.0
        its_worth = np.where(is_one_sided, _WORTH_OF_ONE_SIDED, 1.0) * width
        is_better = (misfit <= _MOST_MISFIT) & (its_worth > worth[rows])
        chosen[rows[is_better]], worth[rows[is_better]] = width[is_better], its_worth[is_better]
        goes_on = (bins[0][COUNT].sum(axis=0) > _TOO_FEW_TO_MISFIT) & (width > narrowest[rows])
        rows, width = rows[goes_on], np.maximum(_NARROWING * width, narrowest[rows])[goes_on]
    chosen = np.where(worth > 0, chosen, narrowest)
    return Windows(width=chosen, is_one_sided=t + 2 * chosen > end, is_resolved=worth > 0)


def tally_bins(exits: Exits, t: Floats, width: Floats, is_one_sided: np.ndarray) -> Floats:
    """The tallies of the four bins, from the earliest, along the second axis."""
    steps = np.arange(-2, 3)[:, None] - 2 * is_one_sided
    ranks = np.searchsorted(exits.ordered, t + steps * width, side="right")
    return exits.between(ranks[:-1], ranks[1:])


def density_of(
    bins: Floats, windows: Windows, n: int, largest_weight: float | None, tol: float, is_zero: np.ndarray
) -> Estimate:
    """The estimate from the bins of n paths, which have weights unless `largest_weight` is None."""

    def height_of(tally: Floats, width: Floats) -> Estimate:
        if largest_weight is None:
            return proportion(tally[COUNT], n, width)
        # A path in an empty bin would weigh about as much as those beside it.
        return weighted_proportion(tally, n, typical_weight(bins.sum(axis=1), largest_weight), width)

    is_one_sided, heights = windows.is_one_sided, height_of(bins, windows.width)
    nearest = height_of(_nearest_tally(bins, is_one_sided), np.where(is_one_sided, 1.0, 2.0) * windows.width)
    left, right = _lines(heights.value, is_one_sided)
    value = np.where(is_one_sided, np.maximum(left, 0.0), nearest.value)
    rise = np.where(is_one_sided, heights.value[3] - heights.value[2], heights.value[2] - heights.value[1])
    limits = _DensityLimits(
        heights=heights,
        nearest=nearest,
        windows=windows,
        rounding=np.abs(rise) * (tol / windows.width),
        is_zero=is_zero,
    )

    sampling = np.where(is_one_sided, np.hypot(_NEAR * heights.stderr[3], _FAR * heights.stderr[2]), nearest.stderr)
    smoothing = np.maximum(np.abs(left - nearest.value), np.abs(right - nearest.value))
    stderr = np.hypot(sampling, smoothing + limits.rounding)
    # By chance the lines may agree beside a jump. The interval allows for that, and so sets a floor.
    low, high = limits(TAIL_OF_95_PERCENT)
    stderr = np.maximum(stderr, np.maximum(value - low, high - value) / _MOST_ERRORS_IN_THE_INTERVAL)
    return Estimate(np.where(is_zero, 0.0, value), np.where(is_zero, 0.0, stderr), _limits=limits)


def _nearest_tally(bins: Floats, is_one_sided: np.ndarray) -> Floats:
    """The tally of the bins that touch the time."""
    return np.where(is_one_sided, bins[:, 3], bins[:, 1] + bins[:, 2])


def _sides(bins: Floats, is_one_sided: np.ndarray) -> tuple[Floats, Floats]:
    """The near bin of the left side and of the right, then the far bin of each. A single side stands for both."""
    return np.where(is_one_sided, bins[3], bins[[1, 2]]), np.where(is_one_sided, bins[2], bins[[0, 3]])


def _lines(heights: Floats, is_one_sided: np.ndarray) -> Floats:
    """The height at the time of the line through the two bins on its left, and of that through the two on its right."""
    near, far = _sides(heights, is_one_sided)
    return _NEAR * near - _FAR * far


def _widest(ordered: Floats, t: Floats, end: float) -> Floats:
    """The distance to the farther of the two passages that are a bin's worth of ranks away."""
    rank, count = np.searchsorted(ordered, t, side="right"), len(ordered)
    # Where the horizon cuts the law short, the lack of later passages is no sign of a tail.
    fewer = rank if math.isfinite(end) else np.minimum(rank, count - rank)
    reach = np.maximum(np.ceil(fewer**_RANK_POWER).astype(np.int64), _FEWEST_IN_A_BIN)
    if count < _FEWEST_IN_A_BIN:  # The time itself is then the only scale.
        return 0.5 * t
    earlier, later = (ordered[np.clip(other, 0, count - 1)] for other in (rank - reach, rank + reach - 1))
    width = np.maximum(t - earlier, later - t)
    return np.where(t > 0, np.minimum(width, 0.5 * t), width)


def _misfit(bins: Floats, is_one_sided: np.ndarray) -> Floats:
    """In standard errors, how far the bins are from a straight line, or from a constant if they are one-sided."""

    def score(*factors: float) -> Floats:
        # A bin that is low by chance has a low variance too, so its neighbours have a say in it.
        squares, used = np.square(factors), bins[SQUARE][np.flatnonzero(factors)]
        variance = np.maximum(squares @ bins[SQUARE], squares.sum() * used.mean(axis=0))
        return np.abs(np.array(factors) @ bins[WEIGHT]) / np.sqrt(np.where(variance > 0, variance, np.inf))

    centered = np.maximum(score(1, -2, 1, 0), score(0, 1, -2, 1))
    one_sided = np.maximum(score(1, 1, -1, -1), score(0, 0, 1, -1))
    return np.maximum(score(1, -1, -1, 1), np.where(is_one_sided, one_sided, centered))


@dataclass(frozen=True)
class _DensityLimits:
    """The span of the intervals of the two lines and of the nearest bins.

    A jump spoils only the line on its side, and a bend moves the lines one way and the nearest bins the other.
    """

    heights: Estimate
    nearest: Estimate
    windows: Windows
    rounding: Floats  # Times that are off by tol move the density by its slope times that.
    is_zero: np.ndarray

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        values, is_one_sided = self.heights.value, self.windows.is_one_sided
        lines = _lines(values, is_one_sided)
        lows, highs = self.heights._ends(tail)
        low, high = self.nearest._ends(tail)
        near_down, far_down = _sides(values - lows, is_one_sided)
        near_up, far_up = _sides(highs - values, is_one_sided)
        low = np.minimum(low, (lines - np.hypot(_NEAR * near_down, _FAR * far_up)).min(axis=0))
        high = np.maximum(high, (lines + np.hypot(_NEAR * near_up, _FAR * far_down)).max(axis=0))
        low = np.where(self.windows.is_resolved, np.maximum(low - self.rounding, 0.0), 0.0)
        high = np.where(self.windows.is_resolved, high, np.maximum(high, highs.max(axis=0))) + self.rounding
        return np.where(self.is_zero, 0.0, low), np.where(self.is_zero, 0.0, high)
