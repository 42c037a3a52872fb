"""The times at which some of the paths left, and their tallies up to any time."""

from functools import cached_property

import numpy as np

from .._boundaries import Floats, Ints
from .weighted import COUNT, SQUARE, WEIGHT, next_reliable

# The tallies at a time: of the paths whose times are at or before it, then what the brackets change in it. LATE are
# counted but may have left after the time, and EARLY are not counted but may have left before it.
COUNTED, LATE, EARLY = range(3)
KINDS = 3

_MOST_PASSES = 32  # Up to this many passes over the times are cheaper than sorting them.
MOST_MASKS = 8  # The same, for finding the paths of each face.
_WIDEST_BRACKET_OF_AN_ATOM = 1e-6  # As a share of its time.
_LARGEST = float(np.finfo(float).max)


class Exits:
    """Times, with their weights and brackets where a sample keeps them. A survivor's time is never reached."""

    def __init__(self, times: Floats, weights: Floats | None = None, brackets: Floats | None = None) -> None:
        self.times = times
        self.weights = weights
        self.brackets = brackets

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: Ints) -> "Exits":
        """The paths with these indices, which increase."""
        if len(rows) == len(self):
            return self
        return Exits(
            times=self.times.take(rows),
            weights=None if self.weights is None else self.weights.take(rows),
            brackets=None if self.brackets is None else self.brackets.take(rows, axis=0),
        )

    @cached_property
    def ordered(self) -> Floats:
        """The times in order."""
        return np.sort(self.times)

    def first(self, count: Ints) -> Floats:
        """The tally of so many of the earliest paths."""
        if self.weights is None:
            return np.array([count] * 3, float)
        return np.array([count, *self._from_start[:, count]])

    def between(self, start: Ints, end: Ints) -> Floats:
        """The tally of the paths from one rank up to another."""
        if self.weights is None:
            return self.first(end - start)
        # Weights span many orders of magnitude, so subtract the sums from whichever side they are smaller.
        before, after = self._from_start, self._from_end
        from_start, from_end = before[:, end] - before[:, start], after[:, start] - after[:, end]
        weight, square = np.where(before[:, end] <= after[:, start], from_start, from_end)
        square = np.clip(square, weight * weight / np.maximum(end - start, 1), weight * weight)
        return np.array([end - start, weight, square])

    def rank(self, t: Floats) -> Ints:
        """How many times are at or before each t."""
        if t.size > _MOST_PASSES or self.weights is not None or "ordered" in vars(self):
            return np.searchsorted(self.ordered, t, side="right")
        return np.array([np.count_nonzero(self.times <= each) for each in t.flat], np.int64).reshape(t.shape)

    def by_time(self, t: Floats, tol: float, horizon: float) -> Floats:
        """The tallies COUNTED, LATE and EARLY at each of a row of times."""
        t, tallies = np.minimum(t, _LARGEST), np.zeros((KINDS, 3, len(t)))
        before, after = self.rank(np.array([np.nextafter(t - tol, -np.inf), t + tol]))
        tallies[COUNTED] = self.first(after)
        is_near = after > before
        if is_near.any():
            t = t[is_near]
            near = self.take(np.flatnonzero((self.times >= t.min() - tol) & (self.times <= t.max() + tol)))
            tallies[COUNTED][:, is_near] = self.first(self.rank(t))
            tallies[LATE:, :, is_near] = near._undecided(t, tol, horizon)
        return tallies

    def _undecided(self, t: Floats, tol: float, horizon: float) -> Floats:
        """The tallies LATE and EARLY."""
        earliest, latest = (brackets_around(self.times, tol, horizon) if self.brackets is None else self.brackets).T
        # At a jump of the level a search gives the very time of the jump, unless a wide bracket holds others too.
        is_exact = np.isin(self.times, t)
        if self.brackets is not None:
            is_exact &= latest - earliest <= _WIDEST_BRACKET_OF_AN_ATOM * self.times
        latest = np.where(is_exact, self.times, latest)
        earliest = np.minimum(np.nextafter(earliest, np.inf), self.times)  # A path is still inside at that end.
        all_ends = Exits(latest, self.weights), self, Exits(earliest, self.weights)
        changes = np.diff([ends.first(ends.rank(t)) for ends in all_ends], axis=0)
        return np.maximum(changes, 0.0) * (changes[:, COUNT, None] > 0)

    @cached_property
    def reliable_ranks(self) -> Ints:
        """For each rank, the first from it on whose weighted tally sets an upper limit."""
        return next_reliable(self.first(np.arange(len(self) + 1)))

    @cached_property
    def _weights_in_order(self) -> Floats:
        """The weights and their squares."""
        weights = np.asarray(self.weights)[np.argsort(self.times, kind="stable")]
        return np.array([weights, weights * weights])

    @cached_property
    def _from_start(self) -> Floats:
        return _running_sums(self._weights_in_order)

    @cached_property
    def _from_end(self) -> Floats:
        return _running_sums(self._weights_in_order[:, ::-1])[:, ::-1]


def _running_sums(terms: Floats) -> Floats:
    sums = np.zeros((SQUARE - WEIGHT + 1, terms.shape[1] + 1))
    np.cumsum(terms, axis=1, out=sums[:, 1:])
    return sums


def brackets_around(times: Floats, tol: float, horizon: float) -> Floats:
    """The brackets of a search that keeps none."""
    # Rounding the two ends must not take them further apart than tol.
    half = np.maximum(0.5 * tol - 2 * np.finfo(float).eps * times, 0.0) * (times > 0)
    latest = np.where(np.isinf(times), np.inf, np.minimum(times + half, horizon))
    return np.column_stack([np.clip(times - half, 0.0, horizon), latest])


def rows_by_face(faces: np.ndarray, counts: Floats) -> dict[int, Ints]:
    """The indices of the paths that left by each face that any did. `counts` has their number for every face."""
    seen = np.flatnonzero(counts).tolist()
    if len(seen) <= MOST_MASKS:
        return {face: np.flatnonzero(faces == face) for face in seen}
    sizes = counts[seen].astype(np.int64)
    order = np.argsort(faces, kind="stable")[len(faces) - sizes.sum() :]  # The survivors come first.
    return dict(zip(seen, np.split(order, np.cumsum(sizes)[:-1]), strict=True))
