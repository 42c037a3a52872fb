"""The statistics of a run, without its paths."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from boundaries._values import Floats, brief, floats

from .moments import Moments
from .result import Result
from .weighted import COUNT, tally_by


class Statistics(NamedTuple):
    """What is kept of some paths. Its size does not depend on their number."""

    by_time: Floats  # The tally of the paths that had left by each time of the grid.
    by_face: Floats  # That of the survivors, then of each face.
    moments: Moments  # Left empty if a path survived, since they are then refused.

    def pooled(self, other: "Statistics") -> "Statistics":
        """The statistics of both sets of paths together."""
        return Statistics(
            self.by_time + other.by_time, self.by_face + other.by_face, self.moments.pooled(other.moments)
        )


def statistics_of(
    times: Floats, faces: np.ndarray, weights: Floats | None, grid: Floats, face_count: int
) -> Statistics:
    """Reduce a sample."""
    by_face, ends = tally_by_face(faces, face_count, weights), np.minimum(grid, np.finfo(float).max)
    if weights is not None:
        by_time = np.cumsum(tally_by(np.searchsorted(ends, times), len(grid) + 1, weights), axis=1)[:, :-1]
        return Statistics(by_time, by_face, Moments.of(times[faces >= 0], weights[faces >= 0]))
    if len(grid) <= 16:  # Cheaper than sorting.
        counts = np.array([np.count_nonzero(times <= end) for end in ends])
    else:
        counts = np.searchsorted(np.sort(times), ends, side="right")
    moments = Moments.of(times[:0] if by_face[COUNT, 0] else times, None)
    return Statistics(np.array([counts] * 3, float), by_face, moments)


def tally_by_face(faces: np.ndarray, face_count: int, weights: Floats | None) -> Floats:
    """The tally of the survivors, then of each face."""
    if weights is None and face_count <= 8:  # Far cheaper than a histogram.
        return np.array([[np.count_nonzero(faces == face) for face in range(-1, face_count)]] * 3, float)
    return tally_by(faces + 1, face_count + 1, weights)


def checked_times(times: ArrayLike, horizon: float) -> Floats:
    """The times of a summary's CDF, in order."""
    grid = np.unique(floats(times, "times", infinite=True))
    if len(grid) and (grid[0] < 0 or grid[-1] > horizon * (1 + 1e-12)):
        raise ValueError(f"times must lie between 0 and horizon={horizon}, got {grid[0] if grid[0] < 0 else grid[-1]}")
    return grid


class Summary(Result):
    """The CDF at given times, the moments and the counts by face of a run. `summarize` returns one.

    Its estimators give what those of `Passages` would for the same paths.

    Attributes
    ----------
    times : ndarray
        In order, the times at which `cdf` and `sf` are known, besides the horizon.
    face_names, horizon, tol, miss, method, seed, first, rare, work, miss_bound, certified, settled
        As in `Passages`.
    """

    times: Floats
    _statistics: Statistics

    @property
    def n(self) -> int:
        """The number of paths."""
        return int(self._by_face[COUNT].sum())

    @staticmethod
    def _pooled(parts: Sequence["Summary"]) -> dict[str, Statistics]:
        """The attributes of consecutive summaries as one."""
        return {"_statistics": reduce(Statistics.pooled, (part._statistics for part in parts))}

    @property
    def _by_face(self) -> Floats:
        return self._statistics.by_face

    @property
    def _moments(self) -> Moments:
        return self._statistics.moments

    def _by_time(self, times: Floats) -> Floats:
        grid, times = np.append(self.times, self.horizon), np.minimum(times, self.horizon)
        exact, rounded = (np.searchsorted(grid[:-1], wanted) for wanted in (times, times * (1 - 1e-12)))
        places = np.where(grid[exact] == times, exact, rounded)
        unknown = ~np.isclose(grid[places], times, 1e-12, 0.0)
        if unknown.any():
            raise ValueError(
                f"this summary has the CDF only at the horizon and at times={brief(self.times)}, not at "
                f"t={np.extract(unknown, times)[0]}. Pass that time to summarize."
            )
        return np.column_stack([self._statistics.by_time, self._through(None)])[:, places]
