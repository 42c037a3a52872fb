"""The statistics of a run, without its paths."""

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from .._boundaries import Floats, brief
from .arguments import stands_for
from .doubts import quietly
from .exits import COUNTED, KINDS, LATE
from .moments import Moments
from .result import Result
from .statistics import MOST_CELLS, Statistics
from .weighted import COUNT, next_reliable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Summary(Result):
    """The CDF at given times, the moments and the counts of a run, in all and by face. `summarize` returns one.

    Its estimators give what those of `Passages` would for the same paths. Only where a weighted CDF rests on very few
    paths can its interval be wider.

    Attributes
    ----------
    times : ndarray
        In order, the times at which `cdf` and `sf` are known, besides the horizon.
    face_names, horizon, tol, miss, method, engine, seed, first, rare, work, miss_bound, certified, settled
        As in `Passages`.
    """

    _kind = "summary"

    times: Floats
    _statistics: Statistics

    @property
    def n(self) -> int:
        """The number of paths."""
        return int(self._by_face[COUNT].sum())

    def plot(self, kind: str = "cdf", *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the CDF at `times`, with its confidence band. It needs matplotlib.

        Parameters
        ----------
        kind : {"cdf"}
            The other pictures of `Passages` need the paths.
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.
        **options
            `confidence` and `face`. Any other keyword styles the line.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plotting import plot_summary

        with quietly():
            return plot_summary(self, kind, ax=ax, **options)

    @staticmethod
    def _pooled(parts: Sequence["Summary"]) -> dict[str, Statistics]:
        """The attributes of consecutive summaries as one."""
        return {"_statistics": reduce(Statistics.pooled, (part._statistics for part in parts))}

    @property
    def _by_face(self) -> Floats:
        return self._statistics.by_face

    def _moments(self, face: int | None) -> Moments:
        kept = self._statistics
        if face is not None and kept.face_moments is not None:
            return kept.face_moments[face]
        if face is None or (len(self.face_names) == 1 and not self._has_survivors):
            return kept.moments
        raise self._lacking("moments")

    def _by_time(self, times: Floats, face: int | None, precision: float) -> Floats:
        places = self._places(times, precision)
        return self._tallies(face, places)[..., places]

    def _reliable_after(self, times: Floats, face: int | None, precision: float) -> Floats:
        places = self._places(times, precision)
        running = self._tallies(face, places)[COUNTED]
        return running[:, next_reliable(running)[places]]

    def _tallies(self, face: int | None, places: np.ndarray) -> Floats:
        """At the horizon, which comes last, and at the times of the grid if any of them is among `places`."""
        tallies = np.zeros((KINDS, 3, len(self.times) + 1))
        tallies[COUNTED, :, -1] = self._through(face)
        if (places < len(self.times)).any():
            tallies[..., :-1] = self._on_grid(face)
        return tallies

    def _on_grid(self, face: int | None) -> Floats:
        kept = self._statistics
        if face is None or len(self.face_names) == 1:
            tallies = np.zeros((KINDS, 3, len(self.times)))
            tallies[COUNTED], tallies[LATE:] = kept.by_time, 0.0 if kept.undecided is None else kept.undecided
            return tallies
        if kept.cells is not None:
            return kept.cells.by_time(face, len(self.times))
        if kept.face_moments is None:
            raise self._lacking("CDF")
        raise ValueError(
            f"this summary has no CDF by face: its {len(self.face_names):,} faces and {len(self.times):,} times "
            f"filled more than {MOST_CELLS:,} cells. Pass fewer times to summarize, or use first_passage."
        )

    def _places(self, times: Floats, precision: float) -> np.ndarray:
        """The index of each time in the grid, which the horizon follows."""
        grid, times = np.append(self.times, self.horizon), np.minimum(times, self.horizon)
        after = np.searchsorted(grid[:-1], times)
        before = np.maximum(after - 1, 0)
        with np.errstate(invalid="ignore"):  # Both may be infinite.
            places = np.where(times - grid[before] < grid[after] - times, before, after)
        is_unknown = ~stands_for(times, precision, grid[places])
        if is_unknown.any():
            raise ValueError(
                f"this summary has the CDF only at the horizon and at times={brief(self.times)}, not at "
                f"t={times[is_unknown][0]}. Pass that time to summarize."
            )
        # A time of the grid that is the horizon needs no cells.
        return np.where(grid[places] == self.horizon, len(self.times), places)

    def _lacking(self, quantity: str) -> ValueError:
        return ValueError(
            f"this summary has no {quantity} by face: some of its paths were stored by an earlier version of fpt, "
            "which kept only the count of each face. Run summarize again, without that file or checkpoint. "
            "probability(face) works as it is."
        )
