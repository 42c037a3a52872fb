"""The rate of events from one source, and how far a window that follows a common start may be from the steady state.

A bias that cannot be removed is added to the error, in quadrature. docs/method.md has the reasoning.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .._errors import AccuracyWarning
from .train_statistics import (
    Measured,
    Trials,
    burstiness,
    counted_rate,
    counts_between,
    intervals,
    scatter_of_intervals,
)

# One over the mean of fewer intervals is biased by more than counting is, unless they are nearly equal.
_FEWEST_INTERVALS = 30
_FEWEST_REGULAR_INTERVALS, _REGULAR_CV = 3, 0.1
_ONSET_MEMORIES = 2.0  # The onset is measured over so many memories.
# A drift is reported beyond so many standard errors, from enough trials to trust them.
_DRIFT_DEVIATIONS, _FEWEST_TRIALS_FOR_DRIFT = 4.5, 20
_LEAST_DECAY, _LEAST_WIDTH = 1e-12, 1e-300  # They only keep divisions finite.
_CALLER = 7  # How many frames lie between a warning and the user's call.


class _Halves(NamedTuple):
    """The rates in two halves of a window, the error of their difference, and how much of it phase can explain."""

    first: float
    second: float
    stderr: float
    offset: float


def mean_rate(trials: Trials, start: float) -> Measured:
    """Events in unit time, with an error that reaches the steady rate if there is one."""
    counted = counted_rate(trials, start)
    if not trials.is_stationary:
        return counted
    timed = _rate_of_intervals(trials, start)
    if timed is None:
        return _widened(counted, _bias_of_count(trials, start, counted) if start else 0.0)
    onset = _bias_of_onset(trials, start) if start else 0.0
    # The count's own error would hold a second time the part of the distance between the two that is chance.
    return _widened(timed, abs(float(counted.value - timed.value)) + onset)._replace(value=counted.value)


def steady_rate(trials: Trials, start: float) -> Measured:
    """One over the mean interval, or else events in unit time."""
    if not trials.is_stationary:
        return counted_rate(trials, start)
    timed = _rate_of_intervals(trials, start)
    if timed is None:
        counted = counted_rate(trials, start)
        return _widened(counted, _bias_of_count(trials, start, counted))
    return _widened(timed, _bias_of_onset(trials, start))


def _widened(rate: Measured, bias: float) -> Measured:
    return rate._replace(stderr=math.hypot(rate.stderr, bias))


def _rate_of_intervals(trials: Trials, start: float) -> Measured | None:
    """One over the mean of the intervals that begin in the window, if there are enough and all have ended."""
    lengths, beginnings, trains = intervals(trials, start)
    if len(lengths) < _FEWEST_REGULAR_INTERVALS or np.isinf(lengths).any() or not lengths.any():
        return None
    relative = lengths / lengths.mean() - 1
    if len(lengths) < _FEWEST_INTERVALS and relative.std() > _REGULAR_CV:
        return None
    scatter, freedom = scatter_of_intervals(trials, start, relative / len(lengths), beginnings, trains)
    rate = 1 / float(lengths.mean())
    return Measured(rate, rate * math.hypot(scatter, trials.resolution), freedom)


def _bias_of_count(trials: Trials, start: float, counted: Measured) -> float:
    """What a count of few events may owe to the time that the source takes to begin."""
    span, rate = trials.duration - start, float(counted.value + counted.stderr)
    if trials.latency <= start:
        return 0.0
    # By Lorden's bound, no start moves the mean count by more than the larger of 1 and the squared CV.
    lengths = intervals(trials, 0.0)[0]
    most = max(rate, 1 / span) if np.isinf(lengths).any() else burstiness(lengths) / span
    if trials.latency >= trials.duration:
        return most
    later, lost = counted_rate(trials, trials.latency), trials.latency - start
    return min(max(abs(float(counted.value - later.value)), rate * lost / (span - lost)), most)


def _bias_of_onset(trials: Trials, start: float) -> float:
    """What is left in the window of a transient that decays over the memory, and is measured just before it."""
    if not trials.memory:
        return 0.0
    (lengths, beginnings, _), duration = intervals(trials, 0.0), trials.duration
    middle, reach = 0.5 * duration, _ONSET_MEMORIES * trials.memory
    first = float(beginnings.min())
    # The true decay may be faster, which would be overlooked all the way from the first events to the window.
    early_start = max(first, min(start, middle) - reach)
    # A transient that is over within the first few events shows in their intervals, however late they begin.
    if np.count_nonzero((beginnings >= early_start) & (beginnings < early_start + reach)) < trials.n:
        early_start = first
    early_end = min(early_start + reach, middle)
    late = lengths[beginnings >= middle]
    early = lengths[(beginnings >= early_start) & (beginnings < early_end)]
    if not len(late) or not len(early):
        return len(lengths) / (trials.n * duration) * _mean_decay(start - first, duration - first, trials.memory)

    def decay(begin: float, end: float) -> float:
        return _mean_decay(begin - early_start, end - early_start, trials.memory)

    excess = float(np.sum(1 - early / late.mean())) / (trials.n * (early_end - early_start))
    amplitude = abs(excess) / max(decay(early_start, early_end) - decay(middle, duration), _LEAST_DECAY)
    bias = amplitude * decay(start, duration)
    return bias + _drift(trials, start, bias) if trials.can_linger else bias


def _mean_decay(start: float, end: float, memory: float) -> float:
    """The mean of exp(−t / memory) over a window, which is cut off at t = 0."""
    start = max(start, 0.0)
    width = max((end - start) / memory, _LEAST_WIDTH)
    return math.exp(-start / memory) * -math.expm1(-width) / width


def _drift(trials: Trials, start: float, bias: float) -> float:
    """How much the two halves of the window differ. It warns if that is more than the onset's `bias` explains."""
    middle = 0.5 * (start + trials.duration)
    # Intervals are blind to trains that have yet to begin, and counts to changes of less than an event.
    halves = [_timed_halves(trials, start, middle), _counted_halves(trials, start, middle)]
    for first, second, stderr, offset in halves:
        is_drifting = abs(second - first) > _DRIFT_DEVIATIONS * stderr + offset + 2 * bias
        if is_drifting and trials.n >= _FEWEST_TRIALS_FOR_DRIFT:
            message = (
                f"the rate of {trials.wording.source} is not steady: it is {first:.6g} in the first half of the "
                f"window and {second:.6g} in the second. Lengthen the run, and pass a later start."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=_CALLER)
            break
    return max(0.0, *(abs(half.second - half.first) - half.offset for half in halves))


def _timed_halves(trials: Trials, start: float, middle: float) -> _Halves:
    lengths, beginnings, trains = intervals(trials, start)
    is_late = beginnings >= middle
    if is_late.all() or not is_late.any():
        return _Halves(first=0.0, second=0.0, stderr=0.0, offset=0.0)
    rates, influence = [], np.empty(len(lengths))
    for half, sign in ((~is_late, -1), (is_late, 1)):
        rates.append(1 / float(lengths[half].mean()))
        influence[half] = sign * rates[-1] * (rates[-1] * lengths[half] - 1) / np.count_nonzero(half)
    stderr = scatter_of_intervals(trials, start, influence, beginnings, trains)[0]
    return _Halves(
        first=rates[0], second=rates[1], stderr=stderr, offset=_DRIFT_DEVIATIONS * trials.resolution * rates[0]
    )


def _counted_halves(trials: Trials, start: float, middle: float) -> _Halves:
    rates = counts_between(trials, np.array([start, middle, trials.duration])) / (middle - start)
    first, second = rates.mean(axis=0)
    stderr = float(np.diff(rates).std()) / math.sqrt(max(trials.n - 1, 1))
    return _Halves(first=first, second=second, stderr=stderr, offset=1 / (middle - start))
