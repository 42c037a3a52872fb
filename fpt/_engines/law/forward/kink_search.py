"""The places where a coefficient has a jump, or its first or second derivative has one, from fourth differences."""

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from .equation import Equation

_FIRST_GRID, _TRACKING_GRID, _ZOOM_GRID = np.linspace(0, 1, 513), np.linspace(0, 1, 129), np.linspace(0, 1, 65)
_MOST_CANDIDATES, _MOST_ZOOMS = 64, 18
# Zooming in by 16 takes the fourth differences of a smooth function down by 65,536, and those at a kink by 16.
_SMOOTH_FALL = 3000.0
_ROUNDING = 200 * EPSILON


def kinks_between(equation: Equation, t: float, low: float, high: float) -> Floats:
    """Those at one time."""
    inset = 1e-12 * (high - low) + 8 * EPSILON * max(abs(low), abs(high))
    search = _Search(equation, np.array([t]), (low + inset) + (high - low - 2 * inset) * _FIRST_GRID)
    first = search.first_bends[0]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(first, 3), 7)
    peaks = np.flatnonzero((around.argmax(axis=1) == 3) & (first > _ROUNDING))
    peaks = peaks[np.argsort(-first[peaks])[:_MOST_CANDIDATES]]
    places, _ = search.zoomed(np.zeros(len(peaks), np.int64), peaks)
    return np.unique(places[~np.isnan(places)])


def path_of_kink(equation: Equation, times: Floats, low: float, high: float) -> Floats:
    """The place of the sharpest one at each time, or NaN. One that cannot be seen to move has one place."""
    search = _Search(equation, times, low + (high - low) * _TRACKING_GRID)
    places, doubts = search.zoomed(np.arange(len(times)), search.first_bends.argmax(axis=1))
    return np.full(len(times), places[0]) if np.ptp(places) <= 2 * doubts.max() else places


class _Search:
    """It starts from one grid of places, with a row of `first_bends` for each time."""

    def __init__(self, equation: Equation, times: Floats, grid: Floats) -> None:
        self._equation, self._times, self._grid = equation, times[:, None], grid
        values = equation.at(self._times, grid)
        # A value is rounded, and so is its place.
        cells = np.abs(grid).max() / (grid[1] - grid[0])
        self._scales = [np.abs(own).max() + cells * np.median(np.abs(np.diff(own[0]))) or 1.0 for own in values]
        self.first_bends = self._bends(values)

    def _bends(self, values: tuple[Floats, Floats]) -> Floats:
        drift, diffusivity = (np.abs(np.diff(own, 4)) / scale for own, scale in zip(values, self._scales, strict=True))
        return np.asarray(np.fmin(np.fmax(drift + diffusivity, 0.0), 1 / EPSILON))

    def zoomed(self, rows: np.ndarray, peaks: np.ndarray) -> tuple[Floats, Floats]:
        """The kink under each of some first bends, or NaN where the coefficients prove smooth. And its precision."""
        lows, highs, sizes = self._grid[peaks], self._grid[peaks + 4], self.first_bends[rows, peaks]
        times, is_kink, active = self._times[rows], np.zeros(len(peaks), bool), np.arange(len(peaks))
        for zoom in range(_MOST_ZOOMS):
            if not len(active):
                break
            grid = lows[active, None] + (highs - lows)[active, None] * _ZOOM_GRID
            found, rows = self._bends(self._equation.at(times[active], grid)), np.arange(len(active))
            best = found.argmax(axis=1)
            persists = found[rows, best] > np.maximum(sizes[active] / _SMOOTH_FALL, _ROUNDING)
            is_kink[active] |= persists & (zoom >= 1)
            rows, best, active = rows[persists], best[persists], active[persists]
            lows[active], highs[active], sizes[active] = grid[rows, best], grid[rows, best + 4], found[rows, best]
            active = active[highs[active] - lows[active] > 2 * EPSILON * np.abs(highs[active])]
        return np.where(is_kink, 0.5 * (lows + highs), np.nan), highs - lows
