"""Estimators for the trains of events from one source, such as the spike trains of a cell.

Events of one train are correlated, so every error comes from the scatter between groups that are nearly independent:
whole trains if there are enough, or else blocks of a train that are long beside the source's memory.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats, Ints
from .._errors import AccuracyWarning
from .._numerics.elementary import EPSILON
from .._numerics.memory import require_memory

# The rules of thumb in this file are held to known values by tests/neuro/test_coverage.py.
_GROUPS = 64  # Trains are cut into blocks until there are so many, if the blocks stay as long as below.
_FEWEST_BLOCKS_OF_ONE_TRAIN = 4
_EVENTS_A_BLOCK = 30
_MEMORIES_A_BLOCK = 30
MOST_WINDOWS = 2**27
_BYTES_A_WINDOW = 40
# With no event at all, this makes the interval a little wider than Poisson's.
_LEAST_FREEDOM_OF_A_COUNT = 3.0
# A sample of fewer than about this many intervals, or counts, seldom shows the tail that its variance depends on.
_FEW_INTERVALS, _FEW_COUNTS = 300, 100
# Trials are in phase while the variance of their counts is below this. Then exp(−2 π² variance) of the rhythm is left.
_IN_PHASE = 0.6
_BISECTION_TOL = 1e-8  # As a share of an interval, roughly.
_WALK_ROUNDING = 64 * EPSILON  # The same where the times are exact to rounding, with a margin.
# A CV warns if more than this share of the intervals begin in the first quarter of the window and outlast it.
_MOST_LEFT_OUT = 1e-3
# N inverse Gaussian intervals give a CV whose relative variance is (1/2 + this · CV²) / N.
_INVERSE_GAUSSIAN_SPREAD = 1.75
_LARGEST_COUNT = 1e18  # It keeps an absurd number of windows finite, so that the error can state it.


class Measured(NamedTuple):
    """A statistic, its standard error, and the degrees of freedom of that."""

    value: Floats | float
    stderr: Floats | float
    freedom: Floats | float


class Wording(NamedTuple):
    """How messages speak of a source and its events."""

    source: str
    events: str
    if_too_few: str = ""  # More advice for a source with too few events.


class Trials(NamedTuple):
    """The n trains of one source, in a row."""

    wording: Wording
    times: Floats
    counts: Ints
    sequels: Floats  # Of each train, the first event after the duration, or inf if that is unknown.
    duration: float
    is_stationary: bool
    memory: float  # The time constant with which the rate settles.
    latency: float = 0.0  # How long a source with no event yet may take to reach its steady rate.
    can_linger: bool = False  # Whether its feedback can make the rate settle far more slowly than `memory` says.

    @property
    def n(self) -> int:
        return len(self.counts)

    @property
    def resolution(self) -> float:
        """The relative error of the mean interval that is no matter of chance."""
        return _BISECTION_TOL if self.memory else _WALK_ROUNDING

    def trains(self) -> Ints:
        """The train of each event."""
        return np.repeat(np.arange(self.n), self.counts)


def counted_rate(trials: Trials, start: float) -> Measured:
    """Events in unit time."""
    counts = counts_between(trials, np.linspace(start, trials.duration, _blocks(trials, start) + 1))
    exposure, (scatter, freedom) = trials.n * (trials.duration - start), _scatter(counts)
    # Counts are whole numbers: equal ones, or none at all, leave an error of about one event, not of zero.
    scatter = max(scatter, 1.0)
    return Measured(counts.sum() / exposure, scatter / exposure, _freedom_of_count(scatter**2, freedom))


def scatter_of_intervals(
    trials: Trials, start: float, influence: Floats, beginnings: Floats, trains: Ints
) -> tuple[float, float]:
    """The standard error of a sum with a term for each interval, and its degrees of freedom."""
    if trials.is_stationary and not trials.memory:  # The intervals are independent.
        return _scatter(influence[:, None])
    blocks = _blocks(trials, start)
    within = np.minimum(((beginnings - start) * (blocks / (trials.duration - start))).astype(np.int64), blocks - 1)
    sums = np.bincount(trains * blocks + within, influence, trials.n * blocks).astype(float, copy=False)
    return _scatter(sums.reshape(trials.n, blocks))


def intervals(trials: Trials, start: float) -> tuple[Floats, Floats, Ints]:
    """The length, the beginning and the train of each interval that begins in the window. An open one is inf long."""
    lengths, has_events = np.empty(len(trials.times)), trials.counts > 0
    lengths[:-1], last = np.diff(trials.times), np.cumsum(trials.counts)[has_events] - 1
    lengths[last] = trials.sequels[has_events] - trials.times[last]
    kept = trials.times >= start
    return lengths[kept], trials.times[kept], trials.trains()[kept]


def cv(trials: Trials, start: float) -> Measured:
    """The deviation of the intervals that begin in the window, over their mean."""
    (lengths, beginnings, trains), span = intervals(trials, start), trials.duration - start
    is_open = np.isinf(lengths)
    if len(lengths) - is_open.sum() < 2 or (trials.is_stationary and is_open.any()):
        reason = "intervals that do not end" if len(lengths) - is_open.sum() > 1 else "fewer than two intervals"
        raise ValueError(
            f"the CV is unknown: {trials.wording.source} has {reason} after t={start:g}. Lengthen the run."
            + trials.wording.if_too_few
        )
    weights: Floats | float = 1.0
    if is_open.any():
        if np.count_nonzero(is_open & (beginnings < start + 0.25 * span)) > _MOST_LEFT_OUT * len(lengths):
            message = (
                f"the CV of {trials.wording.source} leaves out intervals that outlast the window. Lengthen the run."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        lengths, beginnings = lengths[~is_open], beginnings[~is_open]
        trains = trains[~is_open]
        # An interval fits the window only if it begins early enough, so a long one stands for more than itself.
        weights = span / np.maximum(span - lengths, span / len(lengths))
    total = np.broadcast_to(weights, lengths.shape).sum()
    mean = np.sum(weights * lengths) / total
    relative = lengths / mean - 1
    square = np.sum(weights * relative**2) / total * len(lengths) / (len(lengths) - 1)
    # Each interval's influence on the square of the CV, to first order.
    influence = weights * (relative**2 - square - 2 * square * relative) / total
    scatter, freedom = scatter_of_intervals(trials, start, influence, beginnings, trains)
    value, count = math.sqrt(square), len(lengths)
    stderr = scatter / (2 * value) if value else 0.0
    # A small sample's error is at least that of inverse Gaussian intervals, whose tail it may not have met.
    modelled = value * math.sqrt(
        (0.5 + _INVERSE_GAUSSIAN_SPREAD * square) / count / (1 + count / (_FEW_INTERVALS * (1 + square)))
    )
    rounding = trials.resolution + 4 * EPSILON * trials.duration / mean
    return Measured(value, max(stderr, modelled, rounding), freedom)


def fano(trials: Trials, window: float | None, start: float, rounding: float) -> Measured:
    """The variance of the count in a window over its mean: between trials, or for one train between windows.

    The last window may be short by a share `rounding` of the span.
    """
    span = trials.duration - start
    windows = 1 if window is None else math.floor(min(span / window * (1 + rounding), _LARGEST_COUNT))
    if trials.n * windows < 3 or trials.n * windows > MOST_WINDOWS:
        raise ValueError(
            f"the Fano factor needs between 3 and {MOST_WINDOWS:,} counts, but {trials.n} trains of length {span:g} "
            f"give {trials.n * windows:,} with window={window}. Change the window or the number of trials."
        )
    require_memory(trials.n * windows, _BYTES_A_WINDOW, "counts", "Use a longer window.")
    edges = np.minimum(start + (window or span) * np.arange(windows + 1), trials.duration)
    counts = counts_between(trials, edges)
    if not counts.any():
        raise ValueError(
            f"the Fano factor is unknown: {trials.wording.source} has no {trials.wording.events} after t={start:g}. "
            "Lengthen the run."
        )
    repeats = trials.n if trials.n > 1 else windows
    squares = (counts - counts.mean(axis=0 if trials.n > 1 else 1)) ** 2 * (repeats / (repeats - 1))
    value = squares.sum() / counts.sum()
    blocks = min(max(_blocks(trials, start), _FEWEST_BLOCKS_OF_ONE_TRAIN if trials.n == 2 else 1), windows)
    influence = np.add.reduceat(squares - value * counts, np.arange(blocks) * windows // blocks, axis=1) / counts.sum()
    # Trains share each window's mean, which makes their squares alike, and those of two trains equal.
    if trials.n <= 2:
        scatter, freedom = _scatter(influence.sum(axis=0, keepdims=True))
    else:
        scatter, freedom = _scatter(influence)
        scatter *= math.sqrt((trials.n - 1) / (trials.n - 2))
    # A small sample's error is at least that of normal counts. And it covers the move of one event.
    modelled = value * math.sqrt(2 / (counts.size * (1 - 1 / repeats))) if counts.size < _FEW_COUNTS else 0.0
    stderr = max(scatter, modelled, 2 / counts.sum())
    return Measured(value, math.hypot(stderr, _fano_owed_to_phase(trials, edges, value)), freedom)


def _fano_owed_to_phase(trials: Trials, edges: Floats, value: float) -> float:
    """What the Fano factor would gain if the trials were spread evenly over one interval, as in the steady state."""
    start = edges[0]
    if not trials.is_stationary or trials.n == 1 or start == 0:
        return 0.0
    before = counts_between(trials, np.array([0.0, start]))
    if before.mean() < 1 or before.var(ddof=1) > _IN_PHASE:
        return 0.0
    period = min(trials.n * trials.duration / len(trials.times), start)
    delays = period * (np.arange(trials.n) + 0.5) / trials.n
    counts = counts_between(trials._replace(times=trials.times + np.repeat(delays, trials.counts)), edges)
    return float(counts.var(ddof=1) / counts.mean() - value) if counts.any() else 0.0


def psth(trials: Trials, edges: Floats) -> Measured:
    """The rate in each bin. The error is from the scatter between trials, or at least Poisson's for only one."""
    bins, exposure = len(edges) - 1, trials.n * np.diff(edges)
    slots = _slots(trials, edges)
    # The slots are in order, so each run of equal ones is the count of one train in one bin.
    firsts = np.flatnonzero(np.diff(slots, prepend=-1))
    runs, where = np.diff(firsts, append=len(slots)).astype(float), slots[firsts] % bins
    sums, squares = (np.bincount(where, runs**power, bins).astype(float, copy=False) for power in (1, 2))
    variance: Floats
    if trials.n > 1:
        variance, freedom = (squares - sums**2 / trials.n) * trials.n / (trials.n - 1), trials.n - 1.0
    else:
        variance, freedom = sums * burstiness(np.diff(trials.times)), math.inf
    variance = np.maximum(variance, 1.0)
    # The variance rests on few trials if each brings a whole burst.
    burst = np.maximum(variance / np.maximum(sums, 1.0), 1.0)
    return Measured(sums / exposure, np.sqrt(variance) / exposure, _freedom_of_count(variance / burst**2, freedom))


def burstiness(lengths: Floats) -> float:
    """The Fano factor of long windows if the intervals were independent, or Poisson's if that is larger."""
    return max(float(lengths.var() / lengths.mean() ** 2), 1.0) if lengths.any() else 1.0


def _freedom_of_count(variance: Floats | float, freedom: float) -> Floats:
    """A variance of k squared events may rest on as few as k events, each of which is worth two degrees of freedom."""
    return np.minimum(np.maximum(2 * np.asarray(variance), _LEAST_FREEDOM_OF_A_COUNT), freedom)


def _blocks(trials: Trials, start: float) -> int:
    """Into how many blocks each train is cut."""
    events, span = np.count_nonzero(trials.times >= start) / trials.n, trials.duration - start
    most = min(events / _EVENTS_A_BLOCK, span / (_MEMORIES_A_BLOCK * trials.memory) if trials.memory else math.inf)
    return max(int(min(-(-_GROUPS // trials.n), most)), 1 if trials.n > 1 else _FEWEST_BLOCKS_OF_ONE_TRAIN)


def _scatter(groups: Floats) -> tuple[float, float]:
    """The standard error of the sum of a (trains, blocks) array, and its degrees of freedom.

    With several trains, only those are compared, so that a rate that follows the drive does not pass for noise.
    """
    groups = groups.T if len(groups) == 1 else groups
    repeats, columns = groups.shape
    squares = (groups - groups.mean(axis=0)) ** 2
    total, freedom = float(squares.sum()), float((repeats - 1) * columns)
    if total:  # Satterthwaite's rule: a variance that a few groups dominate is worth as little as they are.
        freedom = min(freedom, 2 / max(float(np.sum((squares / total) ** 2)) - 1 / squares.size, EPSILON))
    return math.sqrt(total * repeats / (repeats - 1)), freedom


def _slots(trials: Trials, edges: Floats) -> Ints:
    """train · bins + bin, for each event between the edges."""
    bins, kept = len(edges) - 1, (trials.times >= edges[0]) & (trials.times <= edges[-1])
    return trials.trains()[kept] * bins + np.minimum(np.searchsorted(edges, trials.times[kept], "right") - 1, bins - 1)


def counts_between(trials: Trials, edges: Floats) -> Floats:
    """The events of each train in each bin."""
    bins = len(edges) - 1
    return np.bincount(_slots(trials, edges), minlength=trials.n * bins).reshape(trials.n, bins).astype(float)
