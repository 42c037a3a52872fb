"""Estimators for the trains of one cell.

Spikes of one train are correlated, so every error comes from the scatter between groups that are nearly independent:
whole trains if there are enough, or else blocks of a train that are long beside the cell's memory.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from .._errors import AccuracyWarning

_GROUPS = 64
_FEWEST_BLOCKS_OF_ONE_TRAIN = 4
_SPIKES_A_BLOCK = 30
_MEMORIES_A_BLOCK = 30
_MOST_WINDOWS = 2**27


class Measured(NamedTuple):
    value: Floats | float
    stderr: Floats | float
    freedom: float


class Trials(NamedTuple):
    """The n trains of one cell, in a row."""

    label: str
    times: Floats
    counts: Ints
    sequels: Floats  # Of each train, the first spike after the duration, or inf if that is unknown.
    duration: float
    is_stationary: bool
    memory: float

    @property
    def n(self) -> int:
        return len(self.counts)

    def trains(self) -> Ints:
        """The train of each spike."""
        return np.repeat(np.arange(self.n), self.counts)


def rate(trials: Trials, start: float) -> Measured:
    """Spikes in unit time."""
    counts = _counts(trials, np.linspace(start, trials.duration, _blocks(trials, start) + 1))
    exposure, (scatter, freedom) = trials.n * (trials.duration - start), _scatter(counts)
    # Counts are whole numbers: equal ones, or none at all, leave an error of about one spike, not of zero.
    return Measured(counts.sum() / exposure, max(scatter, 1.0) / exposure, freedom)


def intervals(trials: Trials, start: float) -> tuple[Floats, Floats, Ints]:
    """The length, the beginning and the train of each interval that begins in the window. An open one is inf long."""
    lengths, fired = np.empty(len(trials.times)), trials.counts > 0
    lengths[:-1], last = np.diff(trials.times), np.cumsum(trials.counts)[fired] - 1
    lengths[last] = trials.sequels[fired] - trials.times[last]
    kept = trials.times >= start
    return lengths[kept], trials.times[kept], trials.trains()[kept]


def cv(trials: Trials, start: float) -> Measured:
    """The deviation of the intervals that begin in the window, over their mean."""
    (lengths, beginnings, trains), span = intervals(trials, start), trials.duration - start
    is_open = np.isinf(lengths)
    if len(lengths) - is_open.sum() < 2 or (trials.is_stationary and is_open.any()):
        reason = "intervals that do not end" if len(lengths) - is_open.sum() > 1 else "fewer than two intervals"
        raise ValueError(
            f"the CV is unknown: {trials.label} has {reason} after t={start:g}. Lengthen the run. "
            "In a population, use .cell(j).cv() on the cells that fire."
        )
    weights: Floats | float = 1.0
    if is_open.any():
        if np.count_nonzero(is_open & (beginnings < start + 0.25 * span)) > 1e-3 * len(lengths):
            message = f"the CV of {trials.label} leaves out intervals that outlast the window. Lengthen the run."
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        lengths, beginnings, trains = lengths[~is_open], beginnings[~is_open], trains[~is_open]
        # An interval fits the window only if it begins early enough, so a long one stands for more than itself.
        weights = span / np.maximum(span - lengths, span / len(lengths))
    total = np.broadcast_to(weights, lengths.shape).sum()
    mean = np.sum(weights * lengths) / total
    relative = lengths / mean - 1
    square = np.sum(weights * relative**2) / total * len(lengths) / (len(lengths) - 1)
    # Each interval's influence on the square of the CV, to first order.
    influence = weights * (relative**2 - square - 2 * square * relative) / total
    blocks = _blocks(trials, start)
    groups = trains * blocks + np.minimum(((beginnings - start) * (blocks / span)).astype(np.int64), blocks - 1)
    sums = np.bincount(groups, influence, trials.n * blocks).astype(float, copy=False)
    scatter, freedom = _scatter(sums.reshape(trials.n, blocks))
    return Measured(math.sqrt(square), scatter / (2 * math.sqrt(square)) if square else 0.0, freedom)


def fano(trials: Trials, window: float | None, start: float) -> Measured:
    """The variance of the count in a window over its mean: between trials, or for one train between windows."""
    span = trials.duration - start
    windows = 1 if window is None else math.floor(span / window * (1 + 1e-12))
    if trials.n * windows < 3 or trials.n * windows > _MOST_WINDOWS:
        raise ValueError(
            f"the Fano factor needs between 3 and {_MOST_WINDOWS:,} counts, but {trials.n} trains of length {span:g} "
            f"give {trials.n * windows:,} with window={window}. Change the window or the number of trials."
        )
    counts = _counts(trials, np.minimum(start + (window or span) * np.arange(windows + 1), trials.duration))
    if not counts.any():
        raise ValueError(f"the Fano factor is unknown: {trials.label} has no spikes after t={start:g}")
    repeats = trials.n if trials.n > 1 else windows
    squares = (counts - counts.mean(axis=0 if trials.n > 1 else 1)) ** 2 * (repeats / (repeats - 1))
    value = squares.sum() / counts.sum()
    blocks = min(max(_blocks(trials, start), _FEWEST_BLOCKS_OF_ONE_TRAIN if trials.n == 2 else 1), windows)
    influence = np.add.reduceat(squares - value * counts, np.arange(blocks) * windows // blocks, axis=1) / counts.sum()
    # Trains share each window's mean, which makes their squares alike, and those of two trains equal.
    if trials.n <= 2:
        return Measured(value, *_scatter(influence.sum(axis=0, keepdims=True)))
    scatter, freedom = _scatter(influence)
    return Measured(value, scatter * math.sqrt((trials.n - 1) / (trials.n - 2)), freedom)


def psth(trials: Trials, edges: Floats) -> Measured:
    """The rate in each bin. The error is from the scatter between trials, or Poisson's if there is only one."""
    bins, exposure = len(edges) - 1, trials.n * np.diff(edges)
    cells = _cells(trials, edges)
    # The cells are in order, so each run of equal ones is the count of one train in one bin.
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    runs, where = np.diff(firsts, append=len(cells)).astype(float), cells[firsts] % bins
    sums, squares = np.bincount(where, runs, bins), np.bincount(where, runs**2, bins)
    variance = (squares - sums**2 / trials.n) * trials.n / (trials.n - 1) if trials.n > 1 else sums
    return Measured(sums / exposure, np.sqrt(np.maximum(variance, 1.0)) / exposure, trials.n - 1 or math.inf)


def _blocks(trials: Trials, start: float) -> int:
    """Into how many blocks each train is cut."""
    spikes, span = np.count_nonzero(trials.times >= start) / trials.n, trials.duration - start
    most = min(spikes / _SPIKES_A_BLOCK, span / (_MEMORIES_A_BLOCK * trials.memory) if trials.memory else math.inf)
    return max(int(min(-(-_GROUPS // trials.n), most)), 1 if trials.n > 1 else _FEWEST_BLOCKS_OF_ONE_TRAIN)


def _scatter(groups: Floats) -> tuple[float, float]:
    """The standard error of the sum of a (trains, blocks) array, and its degrees of freedom.

    With several trains, only those are compared, so that a rate that follows the drive does not pass for noise.
    """
    groups = groups.T if len(groups) == 1 else groups
    repeats, columns = groups.shape
    return math.sqrt(repeats * groups.var(axis=0, ddof=1).sum()), (repeats - 1) * columns


def _cells(trials: Trials, edges: Floats) -> Ints:
    """train · bins + bin, for each spike between the edges."""
    bins, kept = len(edges) - 1, (trials.times >= edges[0]) & (trials.times <= edges[-1])
    return trials.trains()[kept] * bins + np.minimum(np.searchsorted(edges, trials.times[kept], "right") - 1, bins - 1)


def _counts(trials: Trials, edges: Floats) -> Floats:
    bins = len(edges) - 1
    return np.bincount(_cells(trials, edges), minlength=trials.n * bins).reshape(trials.n, bins).astype(float)
