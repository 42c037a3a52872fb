"""Whether the elements follow the coefficients, and where those have kinks or jumps in the state."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...._numerics.jit import kernel
from .edge_motion import at_both_resolutions
from .equation import Equation, Limit
from .kink_search import kinks_between, path_of_kink
from .meshing import SAME_PLACE, is_splittable
from .nodal_density import resolutions
from .trial import Frame, inner_places
from .verdict import Tolerances, Verdict

# An element is probed by so many Gauss rules of so many points, for its first three moments.
_RULES, _POINTS = 8, 11
# A kink is ignored while it is within these shares of the paths' range of a barrier, or a kink, that it crosses.
_NEAREST_KINK, _NEAREST_OTHER_KINK = 3e-5, 1e-6
# A moving kink is sought within this share of the way to its neighbours, and within the second of the paths' range.
_WAY_TO_NEIGHBOUR, _WIDEST_SEARCH, _MOST_LOPSIDED = 0.6, 0.25, 10.0
# A kink that is this share of that search from where it was expected is another one.
_SAME_KINK = 1e-6
_SMOOTH_PATH = 1e-3  # The same, for its places at the second resolution's stages.
_BLIND_SHARE = 0.02  # Of the paths' range.
# An error below this that comes from a crowd of breaks is the coefficient's own rounding, as in single precision.
_MOST_NOISE, _CROWD, _NOISE_MARGIN = 1e-6, 48, 8.0


class Kinks:
    """The `places` of the kinks and jumps that have been found, and the `noise`: what no elements could resolve.

    Some of the places are `moving`: they are where those kinks are now, and their edges go along with them.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self.places, self.noise = np.empty(0), 0.0
        self.moving: list[float] = []
        self.is_emerging = False  # Whether the last step ended with a kink that it could not have followed.
        self._have_moved = self._have_crossed = False
        self._tried: set[tuple[float, float]] = set()  # Times and places from which a kink has been followed.
        self._known_errors: dict[tuple[float, float], float] = {}

    def _known(self, edges: Floats) -> Floats:
        """The errors of coefficients that do not depend on time. Those of the last elements are remembered."""
        keys = list(pairwise(edges.tolist()))
        errors = [self._known_errors.get(key, -1.0) for key in keys]
        if rows := [row for row, error in enumerate(errors) if error < 0]:
            first, end = rows[0], rows[-1] + 1
            errors[first:end] = _quadrature_errors(self._equation, 0.0, edges[first : end + 1]).tolist()
            self._known_errors = dict(zip(keys, errors, strict=True))
        return np.array(errors)

    def forget(self, places: Floats) -> None:
        """They are found again if they matter."""
        self.places = self.places[~np.isin(self.places, places)]
        self.moving = [place for place in self.moving if place in self.places]

    def let_pass(self, limit: Limit, edges: Floats, extent: float) -> Floats:
        """Forget the kinks that are about to cross a limit, and return the edges without theirs."""
        places = self.places if limit.moves else np.array(self.moving)
        if not len(places) or not len(passing := places[np.abs(places - limit.places[0]) <= _NEAREST_KINK * extent]):
            return edges
        self.forget(passing)
        return edges[~np.isin(edges, passing) | (edges == limit.places[0])]

    def paths(self, frame: Frame, extent: float) -> dict[float, Floats]:
        """For each moving kink, its shifts by the stages of each resolution. They are NaN where it is lost."""
        paths = {}
        for place in list(self.moving):
            marks = np.append(self.places[self.places != place], frame.edges[[0, -1]])
            is_crossing = np.abs(marks - place).min() <= _NEAREST_OTHER_KINK * extent
            self._have_crossed |= bool(is_crossing)
            if is_crossing or place not in frame.edges:
                self.forget(np.array([place]))
                continue
            below, above = np.minimum(
                _WAY_TO_NEIGHBOUR * np.array([place - marks[marks < place].max(), marks[marks > place].min() - place]),
                _WIDEST_SEARCH * extent,
            )
            # The grid must have some points on either side of the kink.
            below, above = min(below, _MOST_LOPSIDED * above), min(above, _MOST_LOPSIDED * below)
            fractions = np.concatenate([[0.0], *(own.rule.fractions for own in resolutions(frame.is_rooted))])
            shifts = path_of_kink(self._equation, frame.times(fractions), place - below, place + above) - place
            if not abs(shifts[0]) <= _SAME_KINK * (below + above):
                self.forget(np.array([place]))
            elif np.ptp(shifts) == 0:
                self.moving.remove(place)
            else:
                paths[place] = path = shifts[1:].reshape(2, -1)
                misses = np.abs(at_both_resolutions(frame, path[0]) - path)
                path[misses > _SMOOTH_PATH * (below + above)] = np.nan
        return paths

    def move_on(self, frame: Frame) -> None:
        """Go to the end of a step that has been accepted."""
        if self.moving and frame.shifts is None:  # The opening does not follow them.
            self.forget(np.array(self.moving))
        elif self.moving:
            before = np.array([place for place in self.moving if place in frame.edges])
            after = frame.last_edges[frame.edges.searchsorted(before)]
            self.forget(np.array(self.moving))
            self.places, self.moving = np.union1d(self.places, after), after.tolist()

    def examine(
        self, frame: Frame, verdict: Verdict, tolerances: Tolerances, extent: float
    ) -> tuple[np.ndarray, Floats | None]:
        """Which elements are too wide for a smooth coefficient after a step, and any new kinks in the others."""
        edges, t, self.is_emerging = frame.last_edges, frame.last_time, False
        errors = _quadrature_errors(self._equation, t, edges) if self._equation.uses_time else self._known(edges)
        is_rough = errors * verdict.importance > tolerances.quadrature
        if not is_rough.any():
            return is_rough, None
        is_rough &= is_splittable(edges)
        barriers = [
            limit.places[-1:] for limit in frame.limits if limit is not None and (limit.moves or self._have_moved)
        ]
        found = []
        for row in np.flatnonzero(is_rough & (errors > self.noise)):
            breaks = kinks_between(self._equation, t, *edges[row : row + 2])
            if len(breaks) >= _CROWD and errors[row] < _MOST_NOISE:
                self.noise = _NOISE_MARGIN * float(errors[row])
            elif len(breaks):
                is_near = _gaps(breaks, np.concatenate([[], *barriers])) < 2 * _NEAREST_KINK * extent
                if self._have_crossed:
                    is_near |= (
                        _gaps(breaks, edges[np.isin(frame.edges, self.places)]) < 2 * _NEAREST_OTHER_KINK * extent
                    )
                is_new = _gaps(breaks, edges[row : row + 2]) > SAME_PLACE * (edges[row + 1] - edges[row])
                found += breaks[is_new & ~is_near].tolist()
                is_rough[row] = not (is_new | is_near).any()
        new = self._at_start(frame, np.array(found), extent) if found else None
        return is_rough & (errors > self.noise), new

    def _at_start(self, frame: Frame, found: Floats, extent: float) -> Floats:
        """Adopt kinks that were found at the end of a step, and return their places at its start."""
        earlier = self._earlier(frame, found, extent) if self._equation.uses_time else found[:0]
        margins = [_NEAREST_KINK * extent * (limit is not None and limit.moves) for limit in frame.limits]
        low, high = frame.edges[0] + margins[0], frame.edges[-1] - margins[1]
        for index, place in enumerate(found):
            origin = float(earlier[np.abs(earlier - place).argmin()]) if len(earlier) else place
            is_tried = origin in self.moving or (frame.start, origin) in self._tried
            if origin != place and not is_tried:
                self.places = self.places[np.isin(self.places, [*earlier, *self.moving])]
                self._tried.add((frame.start, origin))
                self.moving.append(origin)
                found[index], self._have_moved = origin, True
            elif not (low < place < high and self._stands_still(frame, place, extent)):
                found[index], self.is_emerging = math.nan, True
        found = found[~np.isnan(found)]
        self.places = np.union1d(self.places, found)
        return found

    def _stands_still(self, frame: Frame, place: float, extent: float) -> bool:
        """Whether a kink keeps its place at the end of a step."""
        if not self._equation.uses_time:
            return True
        reach = _NEAREST_KINK * extent
        path = path_of_kink(self._equation, frame.times(np.array([0.75, 1.0])), place - reach, place + 1.1 * reach)
        return bool(path[0] == path[1] or np.isnan(path[1]))

    def _earlier(self, frame: Frame, later: Floats, extent: float) -> Floats:
        """The kinks at the start of a step. Those that are known keep their places, to the last digit."""
        t, edges = float(frame.times(np.zeros(1))[0]), frame.edges
        found = kinks_between(self._equation, t, edges[0], edges[-1])
        for place in later[_gaps(later, found) > _SAME_KINK * extent]:  # A weak kink needs a closer look.
            marks = np.append(later[later != place], edges[[0, -1]])
            reach = min(_BLIND_SHARE * extent, _WAY_TO_NEIGHBOUR * np.abs(marks - place).min())
            found = np.append(found, kinks_between(self._equation, t, place - reach, place + reach))
        if len(self.places):
            nearest = self.places[np.abs(found[:, None] - self.places).argmin(axis=1)]
            found = np.where(np.abs(nearest - found) <= _SAME_KINK * extent, nearest, found)
        # Those searches are blind near the ends, and near other kinks.
        for mark in np.append(edges[[0, -1]], self.places if self._have_crossed else []):
            gap = later[np.abs(later - mark).argmin()] - mark
            if 0 < abs(gap) < _BLIND_SHARE * extent:
                found = np.append(found, kinks_between(self._equation, t, *sorted([mark, mark + 4 * gap])))
        return found


def _gaps(places: Floats, others: Floats) -> Floats:
    return np.asarray(np.abs(places[:, None] - others).min(axis=1, initial=np.inf))


@cache
def _probes() -> tuple[Floats, Floats]:
    """Shares of an element, at its nodes and between, and the matrix from values there to the errors of its moments."""
    shape = resolutions()[0].shape
    nodes, weights = legendre.leggauss(_POINTS)
    shares = ((np.arange(_RULES)[:, None] + 0.5 + 0.5 * nodes) / _RULES).ravel()
    signed_weights = np.append(-shape.weights, np.tile(weights, _RULES) / _RULES)
    moments = legendre.legvander(np.append(shape.nodes, 2 * shares - 1), 2)
    shares = np.append(0.5 + 0.5 * shape.nodes, shares)
    order = shares.argsort()
    return shares[order], (0.5 * signed_weights[:, None] * moments)[order]


def _quadrature_errors(equation: Equation, t: float, edges: Floats) -> Floats:
    """For each element, the relative error with which its nodes integrate drift / D and 1 / D."""
    shares, to_errors = _probes()
    drift, diffusivity = equation.at(t, inner_places(edges.reshape(-1, 1), shares)[..., 0])
    if not diffusivity.any():
        diffusivity = np.full(drift.shape, EPSILON * np.abs(drift).max() * np.diff(edges).min())
    errors = np.empty(len(drift))
    _fill_quadrature_errors(edges, np.array(drift), diffusivity, to_errors, errors)
    return errors


@kernel
def _fill_quadrature_errors(
    edges: Floats, drift: Floats, diffusivity: Floats, to_errors: Floats, errors: Floats
) -> None:
    for e in range(len(errors)):
        width, worst = edges[e + 1] - edges[e], 0.0
        for is_drift in (True, False):
            size = area = tilt = bend = 0.0
            for k in range(len(to_errors)):
                value = (drift[e, k] * width if is_drift else diffusivity[e, 0]) / diffusivity[e, k]
                size += abs(value)
                area += value * to_errors[k, 0]
                tilt += value * to_errors[k, 1]
                bend += value * to_errors[k, 2]
            error = max(abs(area), abs(tilt), abs(bend)) / max(size / len(to_errors), 1.0)
            worst = max(worst, error) if size < math.inf else math.inf
        # The nodes of a narrow element are rounded.
        blur = 8 * EPSILON * abs(edges[e + 1]) / width
        errors[e] = max(worst - blur, 0.0) if worst < math.inf else 1.0
