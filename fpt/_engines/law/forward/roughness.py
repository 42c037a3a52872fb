"""Whether the elements follow the coefficients, and where those have kinks or jumps in the state."""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from .equation import Equation, Limit
from .meshing import SAME_PLACE, is_splittable
from .nodal_density import resolutions
from .trial import Frame, inner_places
from .verdict import Tolerances, Verdict

# An element is probed by so many Gauss rules of so many points, for so many moments.
_RULES, _POINTS, _MOMENTS = 8, 11, 3
_FIRST_GRID, _ZOOM_GRID = np.linspace(0, 1, 513), np.linspace(0, 1, 65)
_MOST_CANDIDATES, _MOST_ZOOMS = 64, 18
# Zooming in by 16 takes the fourth differences of a smooth function down by 65,536, and those at a kink by 16.
_SMOOTH_FALL = 3000.0
_ROUNDING = 200 * EPSILON
# A kink is ignored while a moving barrier is within this share of the paths' range of it.
_NEAREST_KINK = 3e-5
# An error below this that comes from a crowd of breaks is the coefficient's own rounding, as in single precision.
_MOST_NOISE, _CROWD, _NOISE_MARGIN = 1e-6, 48, 8.0


class Kinks:
    """The `places` of the kinks and jumps that have been found, and the `noise`: what no elements could resolve."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self.places, self.noise = np.empty(0), 0.0
        self._known_errors: dict[tuple[float, float], float] = {}

    def _known(self, edges: Floats) -> Floats:
        """The errors of coefficients that do not depend on time. Those of the last elements are remembered."""
        keys = list(pairwise(edges.tolist()))
        errors = np.array([self._known_errors.get(key, -1.0) for key in keys])
        if len(rows := np.flatnonzero(errors < 0)):
            errors[rows[0] : rows[-1] + 1] = _quadrature_errors(self._equation, 0.0, edges[rows[0] : rows[-1] + 2])
            self._known_errors = dict(zip(keys, errors.tolist(), strict=True))
        return errors

    def let_pass(self, limit: Limit, extent: float) -> None:
        """Forget the kinks that a moving barrier is about to cross."""
        if limit.moves:
            self.places = self.places[np.abs(self.places - limit.places[0]) > _NEAREST_KINK * extent]

    def examine(
        self, frame: Frame, verdict: Verdict, tolerances: Tolerances, extent: float
    ) -> tuple[np.ndarray, Floats]:
        """Which elements are too wide for a smooth coefficient after a step, and the new kinks in the others."""
        edges, t = frame.last_edges, float(frame.times(np.array(1.0)))
        errors = _quadrature_errors(self._equation, t, edges) if self._equation.uses_time else self._known(edges)
        is_rough = (errors * verdict.importance > tolerances.quadrature) & is_splittable(edges)
        barriers = [limit.places for limit in frame.limits if limit is not None and limit.moves]
        found = [np.empty(0)]
        for row in np.flatnonzero(is_rough):
            breaks = _breaks_in(self._equation, t, *edges[row : row + 2]) if errors[row] > self.noise else found[0]
            if len(breaks) >= _CROWD and errors[row] < _MOST_NOISE:
                self.noise = _NOISE_MARGIN * float(errors[row])
            elif len(breaks):
                is_near = _gaps(breaks, np.concatenate([found[0], *barriers])) < 2 * _NEAREST_KINK * extent
                is_new = _gaps(breaks, self.places) > SAME_PLACE * (edges[row + 1] - edges[row])
                found.append(breaks[is_new & ~is_near])
                is_rough[row] = not (is_new | is_near).any()
        new = np.concatenate(found)
        self.places = np.union1d(self.places, new) if len(new) else self.places
        return is_rough & (errors > self.noise), new


def _gaps(places: Floats, others: Floats) -> Floats:
    return np.asarray(np.abs(places[:, None] - others).min(axis=1, initial=np.inf))


@cache
def _probes() -> tuple[Floats, Floats]:
    """Shares of an element, and the matrix from values at its nodes and at those to the errors of its moments."""
    shape = resolutions()[0].shape
    nodes, weights = legendre.leggauss(_POINTS)
    shares = ((np.arange(_RULES)[:, None] + 0.5 + 0.5 * nodes) / _RULES).ravel()
    signed_weights = np.append(-shape.weights, np.tile(weights, _RULES) / _RULES)
    moments = legendre.legvander(np.append(shape.nodes, 2 * shares - 1), _MOMENTS - 1)
    return shares, 0.5 * signed_weights[:, None] * moments


def _quadrature_errors(equation: Equation, t: float, edges: Floats) -> Floats:
    """For each element, the relative error with which its nodes integrate drift / D and 1 / D."""
    (shares, to_errors), widths = _probes(), edges[1:] - edges[:-1]
    places = np.hstack([inner_places(edges, resolutions()[0]), edges[:-1, None] + widths[:, None] * shares])
    drift, diffusivity = equation.at(t, places)
    if not diffusivity.any():
        diffusivity = np.full(places.shape, EPSILON * np.abs(drift).max() * widths.min())
    values = np.array([drift * widths[:, None], diffusivity[:, :1] + 0 * drift]) / diffusivity
    errors = np.abs(values @ to_errors).max(axis=2) / np.maximum(np.abs(values).mean(axis=2), 1.0)
    # The nodes of a narrow element are rounded.
    blur = 8 * EPSILON * np.abs(edges[1:]) / widths
    return np.where(np.isfinite(errors).all(axis=0), np.maximum(errors.max(axis=0) - blur, 0.0), 1.0)


def _breaks_in(equation: Equation, t: float, low: float, high: float) -> Floats:
    """The places between two others where a coefficient has a jump, or its first or second derivative has one."""
    inset = 1e-12 * (high - low) + 8 * EPSILON * max(abs(low), abs(high))
    places = (low + inset) + (high - low - 2 * inset) * _FIRST_GRID[None]
    scales = np.array([np.abs(own).max() or 1.0 for own in equation.at(t, places)])[:, None, None]

    def bends(grid: Floats) -> Floats:
        differences = np.abs(np.diff(np.array(equation.at(t, grid)) / scales, 4)).sum(axis=0)
        return np.nan_to_num(differences, nan=0.0, posinf=1 / EPSILON)

    first = bends(places)[0]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(first, 3), 7)
    peaks = np.flatnonzero((around.argmax(axis=1) == 3) & (first > _ROUNDING))
    peaks = peaks[np.argsort(-first[peaks])[:_MOST_CANDIDATES]]
    lows, highs, sizes = places[0, peaks], places[0, peaks + 4], first[peaks]
    is_break, active = np.zeros(len(peaks), bool), np.arange(len(peaks))
    for zoom in range(_MOST_ZOOMS):
        if not len(active):
            break
        grid = lows[active, None] + (highs - lows)[active, None] * _ZOOM_GRID
        found, rows = bends(grid), np.arange(len(active))
        best = found.argmax(axis=1)
        persists = found[rows, best] > np.maximum(sizes[active] / _SMOOTH_FALL, _ROUNDING)
        is_break[active] |= persists & (zoom >= 1)
        rows, best, active = rows[persists], best[persists], active[persists]
        lows[active], highs[active], sizes[active] = grid[rows, best], grid[rows, best + 4], found[rows, best]
        active = active[highs[active] - lows[active] > 2 * EPSILON * np.abs(highs[active])]
    return np.unique(0.5 * (lows + highs)[is_break])
