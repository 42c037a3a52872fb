"""The density of T from counts in four equal bins, with an error that includes the smoothing.

The bins lie two on each side of the time. Where the horizon leaves no room for that, all four lie before it, and the
window is called one-sided. docs/method.md derives the interval.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from .estimate import Estimate, stderr_of
from .exits import Exits
from .weighted import COUNT, SQUARE, WEIGHT

# A bin starts with m^0.8 passages, where m leave before the time or after it, whichever is fewer.
_RANK_POWER, _FEWEST_IN_A_BIN = 0.8, 8
# In standard errors: the most misfit of a window that is used, and the misfit that rules out all wider ones too.
_MOST_MISFIT, _GROSS_MISFIT = 3.0, 5.0
# No misfit of so few passages can reach _MOST_MISFIT, so narrower windows need no look.
_TOO_FEW_TO_MISFIT = 8
# A one-sided window is as precise as a centered one of this share of its width.
_WORTH_OF_ONE_SIDED = 0.4
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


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
    chosen, worth, rows = narrowest.copy(), np.zeros(len(t)), np.arange(len(t))
    while len(rows):  # Each round halves the widths, down to `narrowest`.
        is_one_sided = t[rows] + 2 * width > end
        bins = [tally_bins(sample, t[rows], width, is_one_sided) for sample in samples]
        misfit = np.max([_misfit(each, is_one_sided) for each in bins], axis=0)
        worth[rows[misfit > _GROSS_MISFIT]] = 0.0
        its_worth = np.where(is_one_sided, _WORTH_OF_ONE_SIDED, 1.0) * width
        is_better = (misfit <= _MOST_MISFIT) & (its_worth > worth[rows])
        chosen[rows[is_better]], worth[rows[is_better]] = width[is_better], its_worth[is_better]
        goes_on = (bins[0][COUNT].sum(axis=0) > _TOO_FEW_TO_MISFIT) & (width > narrowest[rows])
        rows, width = rows[goes_on], np.maximum(0.5 * width, narrowest[rows])[goes_on]
    chosen = np.where(worth > 0, chosen, narrowest)
    return Windows(width=chosen, is_one_sided=t + 2 * chosen > end, is_resolved=worth > 0)


def tally_bins(exits: Exits, t: Floats, width: Floats, is_one_sided: np.ndarray) -> Floats:
    """The tallies of the four bins, from the earliest, along the second axis."""
    steps = np.arange(-2, 3)[:, None] - 2 * is_one_sided
    ranks = np.searchsorted(exits.ordered, t + steps * width, side="right")
    return exits.between(ranks[:-1], ranks[1:])


def density_of(
    bins: Floats, windows: Windows, tol: float, share: Callable[[Floats, Floats], Estimate], is_zero: np.ndarray
) -> Estimate:
    """`share(tally, width)` estimates a probability over a width. Where `is_zero`, there is nothing to estimate."""
    heights = share(bins, windows.width)
    _, before, after, last = heights.value
    value = np.where(windows.is_one_sided, np.maximum(1.5 * last - 0.5 * after, 0.0), 0.5 * (before + after))
    limits = _DensityLimits(heights, windows, tol, is_zero)
    return Estimate(np.where(is_zero, 0.0, value), stderr_of(*limits(0.025)), _limits=limits)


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


def _shared_slope(heights: Floats) -> Floats:
    """The least of the three differences of four bins, or 0 if their signs differ. A jump makes only two of them."""
    slopes = np.diff(heights, axis=0)
    return np.maximum(slopes.min(axis=0), 0.0) + np.minimum(slopes.max(axis=0), 0.0)


def _misfit(bins: Floats, is_one_sided: np.ndarray) -> Floats:
    """In standard errors, how far the bins are from a straight line, or from a constant if they are one-sided."""
    (first, second, third, fourth), squares = bins[WEIGHT], bins[SQUARE]

    def score(contrast: Floats, used: slice) -> Floats:
        variance = squares[used].sum(axis=0)
        return np.abs(contrast) / np.sqrt(np.where(variance > 0, variance, np.inf))

    bend = score(first - second - third + fourth, slice(4))
    step = score(third - second - _shared_slope(bins[WEIGHT]), slice(1, 3))
    trend = np.maximum(score(first + second - third - fourth, slice(4)), score(fourth - third, slice(2, 4)))
    return np.maximum(bend, np.where(is_one_sided, trend, step))


@dataclass(frozen=True)
class _DensityLimits:
    """The density lies between its estimates from the two sides, so the interval spans both of theirs."""

    heights: Estimate
    windows: Windows
    tol: float
    is_zero: np.ndarray

    def __call__(self, tail: float) -> tuple[Floats, Floats]:
        values, (lows, highs) = self.heights.value, self.heights._ends(tail)
        shift = 0.5 * _shared_slope(values)
        low, high = np.minimum(lows[1] + shift, lows[2] - shift), np.maximum(highs[1] + shift, highs[2] - shift)

        # With one side only, it lies between the last bin and the line through the last two.
        line, downs, ups = 1.5 * values[3] - 0.5 * values[2], values - lows, highs - values
        is_one_sided = self.windows.is_one_sided
        low = np.where(is_one_sided, np.minimum(lows[3], line - np.hypot(1.5 * downs[3], 0.5 * ups[2])), low)
        high = np.where(is_one_sided, np.maximum(highs[3], line + np.hypot(1.5 * ups[3], 0.5 * downs[2])), high)

        # Times that are off by tol move the density by its slope times that.
        rise = np.where(is_one_sided, values[3] - values[2], values[2] - values[1])
        rounding = np.abs(rise) * (self.tol / self.windows.width)
        low = np.where(self.windows.is_resolved, np.maximum(low - rounding, 0.0), 0.0)
        high = np.where(self.windows.is_resolved, high, highs.max(axis=0)) + rounding
        return np.where(self.is_zero, 0.0, low), np.where(self.is_zero, 0.0, high)
