"""Trains whose intervals are independent and have one law, which is solved once and then sampled by inversion."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.elementary import TINY
from ..._problem import Problem
from ..._sampling.sampler import Sampler
from ..accuracy import Accuracy
from ..law.inversion import InversionSampler
from ..law.solvers import DEFAULT_ATOL, law_refusal
from .event_log import Until
from .follow import HOPELESS, TooManyEvents

# The trains draw their intervals in rounds, each twice as long as the last, from the first number up to the second.
_FIRST_ROUND, _LONGEST_ROUND = 8, 2**12
_PATHS_A_ROUND = 2**44  # The passages that each round may use: more than memory holds trains for.
_LARGEST_ERROR = 1e-7  # Of the law, in any probability.


def interval_sampler(problem: Problem, key: int) -> Sampler | None:
    """None if the law cannot be solved, or not to its usual accuracy. The trains must restart where they start."""
    if law_refusal(problem) is not None:
        return None
    try:
        sampler = InversionSampler(problem, Accuracy(miss=DEFAULT_ATOL), key)
    except BudgetError:
        return None
    return sampler if sampler(0, 1, lambda: None)[1].miss_bound <= _LARGEST_ERROR else None


def renewal_trains(
    sampler: Sampler, dead_time: float, until: Until, trains: range, *, max_events: float, check: Callable[[], None]
) -> tuple[Floats, Ints]:
    """The times of these trains in a row, and how many each has. The last of a train may come after the horizon.

    A train depends on the sampler and on its index alone.
    """
    clocks, counts = np.full(len(trains), -dead_time), np.zeros(len(trains), np.int64)
    chunks, first, length = [], 0, _FIRST_ROUND
    while (clocks <= until.horizon).any():
        together = max(sampler.batch_size // length, 1)
        for low in range(0, len(trains), together):
            rows = slice(low, low + together)
            if (clocks[rows] > until.horizon).all():
                continue
            paths, _ = sampler(first + trains[low] * length, len(clocks[rows]) * length, check)
            times = np.cumsum(np.column_stack([clocks[rows], paths.times.reshape(-1, length) + dead_time]), axis=1)
            earlier, times = times[:, :-1], times[:, 1:]
            is_kept = (earlier <= until.horizon) & (times <= until.overrun)
            is_kept[:, 0] &= (counts[rows] > 0) | (times[:, 0] <= until.horizon)
            kept = is_kept.sum(axis=1)
            chunks.append((rows, kept, times[is_kept]))
            clocks[rows], counts[rows] = times[:, -1], counts[rows] + kept
            _require_budget(clocks[rows], counts[rows], until.horizon, max_events * len(kept) / len(trains), length)
        if counts.sum() > max_events:
            raise TooManyEvents(until.horizon, counts.mean() / np.clip(clocks, 0.0, until.horizon).mean())
        first, length = first + _PATHS_A_ROUND, min(2 * length, _LONGEST_ROUND)
    return _in_order(chunks, counts), counts


def _require_budget(clocks: Floats, counts: Ints, horizon: float, share: float, length: int) -> None:
    """Stop trains that are heading for far more than their share, once they are long enough to show their pace."""
    covered = float(np.minimum(clocks, horizon).mean())
    if length == _LONGEST_ROUND and counts.sum() * horizon > HOPELESS * share * covered:
        raise TooManyEvents(covered, counts.mean() / max(covered, TINY))


def _in_order(chunks: list[tuple[slice, Ints, Floats]], counts: Ints) -> Floats:
    times, ends = np.empty(counts.sum()), np.cumsum(counts)
    while chunks:
        rows, kept, own = chunks.pop()
        times[np.repeat(ends[rows] - np.cumsum(kept), kept) + np.arange(len(own))] = own
        ends[rows] -= kept
    return times
