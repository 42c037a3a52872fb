"""One step of the forward equation, with the elements following the barriers, or the paths."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...spectral.lobatto import by_element, places_of
from ...spectral.radau import LANES
from ...spectral.stepping import ABSORBING, Operator, operator, step_forward
from .equation import OUTWARD, Equation, Limit, Outcome
from .nodal_density import Masses, Resolution, resolutions

CONVERGED = 1e-10  # The greatest misfit of an iteration that has.
# The end nodes of an element are read this share of its width inside it, to be on their own side of a jump.
_INSET = 1e-13
# A layer before a barrier that delays a passage by less than this share of the time is left out, and so is one that
# is thinner than the second share of its place.
_THIN_DELAY, _THIN_LAYER = 1e-13, 1e-11
_ALIKE_TIMES = 10.0
# The second resolution also leaks at an open end, at this many times what its element conducts. The difference of the
# two then shows what the cut costs.
_OPEN_LEAK = 10.0
# Where a time has no noise at all, a step still diffuses over this share of the narrowest element.
_LEAST_SPREAD = 1e-12
# A cell that paths cannot leave holds this many times more than its node.
_TRAP = 1e30


class Frame(NamedTuple):
    """Where a step takes place. `shifts` and `travel` have a column for each stage of the first resolution."""

    start: float
    length: float
    readable: tuple[float, float]  # The times between which functions may be read.
    edges: Floats
    limits: tuple[Limit | None, Limit | None]  # None where the elements end before the limit.
    shifts: Floats | None = None  # Of each edge, beyond...
    travel: Floats | None = None  # ...that which all share.

    def times(self, fractions: Floats) -> Floats:
        return np.minimum(np.maximum(self.start + self.length * fractions, self.readable[0]), self.readable[1])

    @property
    def middle(self) -> float:
        return min(max(self.start + 0.5 * self.length, self.readable[0]), self.readable[1])

    def limits_of(self, equation: Equation) -> list[Limit]:
        """On both sides, with places for the start and for each stage."""
        times = self.times(np.append(0.0, resolutions()[0].rule.fractions))
        return [equation.limit(side, times) for side in range(2)]

    @property
    def last_edges(self) -> Floats:
        if self.shifts is None or self.travel is None:
            return self.edges
        edges = self.edges + (self.shifts[:, -1] + self.travel[-1])
        for side, limit in enumerate(self.limits):
            if limit is not None:
                edges[-side] = limit.places[-1]
        return edges


class Coefficients(NamedTuple):
    """The operator of a step, and what turns its nodes' probabilities back into those of elements and cells."""

    operator: Operator
    diffusivities: Floats  # At the end of the step.
    shares: Floats
    cell_shares: Floats
    is_absorbing: tuple[bool, ...]


class Trial(NamedTuple):
    """Its probabilities are those at the stages, times exp(growth · elapsed time)."""

    coefficients: Coefficients
    stages: Floats
    fluxes: Floats  # Out of each end.
    masses: Masses  # At the last stage.
    misfit: float


class Fault(Exception):
    """A coefficient is of no use at some node."""

    def __init__(self, times: Floats, places: Floats) -> None:
        self._times, self._places = times, places

    def nearest_to(self, place: float) -> tuple[float, float]:
        """The first time at which it fails, and the nearest place then."""
        first = np.lexsort((np.abs(self._places - place), self._times))[0]
        return float(self._times[first]), float(self._places[first])


def is_thin(speed: Floats, diffusivity: Floats, place: float, t: float) -> np.ndarray:
    """Whether a drift toward a barrier is so strong that paths may simply flow out there."""
    return np.asarray(
        (speed > 0) & (diffusivity <= speed * np.maximum(_THIN_DELAY * t * speed, _THIN_LAYER * abs(place)))
    )


@cache
def _to_second_stages() -> Floats:
    """From values at the first resolution's stages, of a polynomial that starts at 0, to those at the second's."""
    nodes, points = (np.append(0.0, own.rule.fractions) for own in resolutions())
    others = [np.delete(nodes, k) for k in range(1, len(nodes))]
    return np.array(
        [((points[1:, None] - own) / (x - own)).prod(axis=1) for x, own in zip(nodes[1:], others, strict=True)]
    )


def inner_places(edges: Floats, resolution: Resolution) -> Floats:
    """The nodes, with those at the edges moved a hair into their elements."""
    places = places_of(edges, resolution.shape)
    insets = np.minimum(_INSET * (edges[1:] - edges[:-1]) + 4 * EPSILON * np.abs(edges[1:]), places[:, 1] - edges[:-1])
    places[:, 0] += insets
    places[:, -1] -= insets
    return places


def _coefficients_of(equation: Equation, frame: Frame, index: int) -> Coefficients:
    """At the first resolution, or the second."""
    resolution = resolutions()[index]
    shape, rule = resolution
    times, edges = frame.times(rule.fractions), frame.edges[:, None]
    widths, velocities = edges[1:] - edges[:-1], None
    if frame.shifts is not None and frame.travel is not None:
        shifts, travel = (own @ _to_second_stages() if index else own for own in (frame.shifts, frame.travel))
        # The widths must not see the rounding of a long way travelled.
        widths, edges = widths + (shifts[1:] - shifts[:-1]), edges + (shifts + travel)
        velocities = places_of((shifts + travel) @ rule.inverse / frame.length, shape)
    places = inner_places(edges, resolution)
    drift, diffusivity = equation.at(times if equation.uses_time else times[0], places)
    if not (diffusivity.min() > 0 and np.isfinite(drift.sum() + diffusivity.sum())):
        diffusivity = _mended(drift, diffusivity, frame, times, places)
    if velocities is not None:
        drift = drift - velocities
    ends = [_end_of(frame, side, drift[-side, -side], diffusivity[-side, -side], index) for side in range(2)]
    whole = operator(shape, edges, drift, diffusivity, (ends[0][0], ends[1][0]), widths=widths)
    for side, (_, cell) in enumerate(ends):
        whole.masses[-side] += cell
    masses = whole.masses[:, -1]
    own_masses = widths[:, -1:] * (0.5 * shape.weights) / diffusivity[..., -1]
    return Coefficients(
        operator=whole,
        diffusivities=diffusivity[..., -1],
        shares=own_masses / by_element(masses, shape.degree),
        cell_shares=np.array([np.ravel(cell)[-1] / masses[-side] for side, (_, cell) in enumerate(ends)]),
        is_absorbing=tuple(leak is ABSORBING for leak, _ in ends),
    )


def _mended(drift: Floats, diffusivity: Floats, frame: Frame, times: Floats, places: Floats) -> Floats:
    """Sigma may be 0 at a time if it is so everywhere. Any other zero, and any value that is no number, is a fault."""
    least = (_LEAST_SPREAD * np.diff(frame.edges).min()) ** 2 / frame.length
    diffusivity = np.where(diffusivity.any(axis=(0, 1)), diffusivity, least)
    is_bad = ~((diffusivity > 0) & np.isfinite(drift + diffusivity))
    if is_bad.any():
        is_bad, times, places = np.broadcast_arrays(is_bad, times, places)
        raise Fault(times[is_bad], places[is_bad])
    return diffusivity


def _end_of(
    frame: Frame, side: int, drift: Floats, diffusivity: Floats, index: int
) -> tuple[Floats | float, Floats | float]:
    """The leak of one end, and what its cell adds to the node's entry of M."""
    limit, edges, speed = frame.limits[side], frame.edges, OUTWARD[side] * drift
    if limit is None:
        width = edges[-1] - edges[-2] if side else edges[1] - edges[0]
        return np.maximum(speed, 0.0) / diffusivity + index * _OPEN_LEAK / width, 0.0
    if limit.end is None:
        if limit.outcome is Outcome.REFLECTION:
            return 0.0, 0.0
        flows_out = is_thin(speed, diffusivity, edges[-side], frame.start + frame.length).all()
        return speed / diffusivity if flows_out else ABSORBING, 0.0
    # In the cell the coefficients are powers of the distance to the end, and the paths have settled. With no flux, q
    # is the power `push` of that distance. Before an end that absorbs, it is the first power.
    width, order = abs(limit.end.place - edges[-side]), limit.end.order
    push = -speed * width / diffusivity
    if limit.outcome is not Outcome.REFLECTION:
        return np.maximum(1 - push, 0.0) / width, width / (diffusivity * (2 - order)) if limit.end.is_reached else 0.0
    is_free = (push - order + 1 > 0) & ((push > 0) | (limit.end.behaviour == "reflects"))
    return 0.0, width / diffusivity * np.where(is_free, 1 / (push - order + 1), _TRAP)


class Stepper:
    """It counts the steps, and keeps the coefficients for as long as they stay the same."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self.count = equation, 0
        self._known: dict[int, tuple[Frame, Coefficients]] = {}

    def trial(self, frame: Frame, index: int, masses: Masses, *, growth: float, floor: float) -> Trial:
        """At the first resolution, or the second."""
        self.count += not index
        if not (self._equation.is_autonomous and index in self._known and _are_alike(self._known[index][0], frame)):
            self._known[index] = frame, _coefficients_of(self._equation, frame, index)
        return _trial_step(self._known[index][1], index, frame.length, masses, growth=growth, floor=floor)


def _are_alike(first: Frame, second: Frame) -> bool:
    """Whether two frames stand still on the same elements, and agree on which layers are thin."""
    has_same_ends = all(one is other for one, other in zip(first.limits, second.limits, strict=True))
    is_still = first.shifts is None and second.shifts is None
    ends = sorted(frame.start + frame.length for frame in (first, second))
    return first.edges is second.edges and has_same_ends and is_still and ends[1] < _ALIKE_TIMES * ends[0]


def _trial_step(
    coefficients: Coefficients, index: int, length: float, masses: Masses, *, growth: float, floor: float
) -> Trial:
    shape, rule = resolutions()[index]
    start, whole = masses.at_nodes(), coefficients.operator
    for side in range(2):
        if coefficients.is_absorbing[side]:  # What a projection left on the barrier itself would leave at once.
            start[1 - 3 * side] += start[-side]
            start[-side] = 0.0
    stages, misfit = step_forward(whole, rule, length, start, growth=growth, floor=floor)
    fluxes = np.empty((2, LANES))
    for side in range(2):
        fluxes[side] = whole.leaks[side] * stages[-side] / whole.masses[-side]
    last = stages[:, -1]
    after = Masses(
        parts=by_element(last, shape.degree) * coefficients.shares, cells=last[[0, -1]] * coefficients.cell_shares
    )
    return Trial(coefficients=coefficients, stages=stages, fluxes=fluxes, masses=after, misfit=misfit)
