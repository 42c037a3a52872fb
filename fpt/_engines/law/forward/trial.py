"""One step of the forward equation, with the elements following the barriers, or the paths."""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...._numerics.jit import kernel
from ...._numerics.vectors import load, store
from ...spectral.radau import LANES, Radau
from ...spectral.stepping import ABSORBING, Operator, operator, step_forward
from .equation import OUTWARD, Equation, Limit, Outcome
from .nodal_density import Masses, resolutions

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
_START = np.zeros(1)


class Frame(NamedTuple):
    """Where a step takes place. `shifts` and `travel` are for each resolution, and have a column for each stage."""

    start: float
    length: float
    readable: tuple[float, float]  # The times between which functions may be read.
    edges: Floats
    limits: tuple[Limit | None, Limit | None]  # None where the elements end before the limit.
    shifts: Floats | None = None  # Of each edge, beyond...
    travel: Floats | None = None  # ...that which all share.
    is_rooted: bool = False  # After a kink, the solution is a series in the square root of the time since then.

    @property
    def rule(self) -> Radau:
        """That of the first resolution."""
        return resolutions(self.is_rooted)[0].rule

    def times(self, fractions: Floats) -> Floats:
        return np.minimum(np.maximum(self.start + self.length * fractions, self.readable[0]), self.readable[1])

    @property
    def middle(self) -> float:
        return min(max(self.start + 0.5 * self.length, self.readable[0]), self.readable[1])

    @property
    def last_time(self) -> float:
        return min(max(self.start + self.length, self.readable[0]), self.readable[1])

    def limits_of(self, equation: Equation) -> list[Limit]:
        """On both sides, with places for the start and for each stage."""
        times = self.times(np.append(0.0, self.rule.fractions)) if any(equation.moving) else _START
        return [equation.limit(side, times) for side in range(2)]

    @property
    def last_edges(self) -> Floats:
        if self.shifts is None or self.travel is None:
            return self.edges
        edges = self.edges + (self.shifts[0, :, -1] + self.travel[0, -1])
        for side, limit in enumerate(self.limits):
            if limit is not None:
                edges[-side] = limit.places[-1]
        return edges


class Coefficients(NamedTuple):
    """The operator of a step, and what turns its nodes' probabilities back into those of elements and cells."""

    operator: Operator
    diffusivities: Floats  # At the end of the step.
    widths: Floats  # Likewise.
    cells: tuple[float, float]  # What each end's cell then adds to M.
    is_absorbing: tuple[bool, bool]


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


def is_thin(speeds: Floats, diffusivities: Floats, place: float, t: float) -> bool:
    """Whether a drift toward a barrier is so strong at every stage that paths may simply flow out there."""
    delay, least = _THIN_DELAY * t, _THIN_LAYER * abs(place)
    pairs = zip(speeds.tolist(), diffusivities.tolist(), strict=True)
    return all(speed > 0 and diffusivity <= speed * max(delay * speed, least) for speed, diffusivity in pairs)


def inner_places(edges: Floats, shares: Floats) -> Floats:
    """At shares of each element from 0 to 1, for each column of edges. The outer ones are moved a hair inward."""
    places = np.empty((len(edges) - 1, len(shares), edges.shape[1]))
    _fill_places(edges, shares, places)
    return places


@kernel
def _fill_places(edges: Floats, shares: Floats, places: Floats) -> None:
    for e in range(len(places)):
        for k in range(len(shares)):
            for column in range(edges.shape[1]):
                places[e, k, column] = edges[e, column] + (edges[e + 1, column] - edges[e, column]) * shares[k]
        for column in range(edges.shape[1]):
            low, high = edges[e, column], edges[e + 1, column]
            inset = min(_INSET * (high - low) + 4 * EPSILON * abs(high), (high - low) * shares[1])
            places[e, 0, column], places[e, -1, column] = low + inset, high - inset


def _coefficients_of(equation: Equation, frame: Frame, index: int) -> Coefficients:
    """At the first resolution, or the second."""
    resolution = resolutions(frame.is_rooted)[index]
    shape, rule = resolution.shape, resolution.rule
    times, edges = frame.times(rule.fractions), frame.edges.reshape(-1, 1)
    widths, velocities = edges[1:] - edges[:-1], None
    if frame.shifts is not None and frame.travel is not None:
        shifts, travel = frame.shifts[index], frame.travel[index]
        # The widths must not see the rounding of a long way travelled.
        widths, edges = widths + (shifts[1:] - shifts[:-1]), edges + (shifts + travel)
        speeds = (shifts + travel) @ rule.inverse / frame.length
        velocities = speeds[:-1, None] + (speeds[1:] - speeds[:-1])[:, None] * resolution.shares[:, None]
    places = inner_places(edges, resolution.shares)
    drift, diffusivity = equation.at(times if equation.uses_time else times[0], places)
    if not (diffusivity.min() > 0 and math.isfinite((drift + diffusivity).sum())):
        diffusivity = _mended(drift, diffusivity, frame, times, places)
    if velocities is not None:
        drift = drift - velocities
    ends = [_end_of(frame, side, drift[-side, -side], diffusivity[-side, -side], index) for side in range(2)]
    whole = operator(shape, edges, drift, diffusivity, (ends[0][0], ends[1][0]), widths=widths)
    for side, (_, cell) in enumerate(ends):
        if cell is not None:
            whole.masses[-side] += cell
    lower_cell, upper_cell = (0.0 if cell is None else float(cell[-1]) for _, cell in ends)
    return Coefficients(
        operator=whole,
        diffusivities=diffusivity[..., -1].copy(),
        widths=widths[:, -1].copy(),
        cells=(lower_cell, upper_cell),
        is_absorbing=(ends[0][0] is ABSORBING, ends[1][0] is ABSORBING),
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
) -> tuple[Floats | float, Floats | None]:
    """The leak of one end, and what its cell adds to the node's entry of M."""
    limit, edges, speed = frame.limits[side], frame.edges, OUTWARD[side] * drift
    if limit is None:
        width = edges[-1] - edges[-2] if side else edges[1] - edges[0]
        return np.maximum(speed, 0.0) / diffusivity + index * _OPEN_LEAK / width, None
    if limit.end is None:
        if limit.outcome is Outcome.REFLECTION:
            return 0.0, None
        flows_out = is_thin(speed, diffusivity, edges[-side], frame.start + frame.length)
        return speed / diffusivity if flows_out else ABSORBING, None
    # In the cell the coefficients are powers of the distance to the end, and the paths have settled. With no flux, q
    # is the power `push` of that distance. Before an end that absorbs, it is the first power.
    width, order = abs(limit.end.place - edges[-side]), limit.end.order
    push = -speed * width / diffusivity
    if limit.outcome is not Outcome.REFLECTION:
        return np.maximum(1 - push, 0.0) / width, width / (diffusivity * (2 - order)) if limit.end.is_reached else None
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
        return _trial_step(self._known[index][1], index, frame, masses, growth=growth, floor=floor)


def _are_alike(first: Frame, second: Frame) -> bool:
    """Whether two frames stand still on the same elements, and agree on which layers are thin."""
    has_same_ends = all(one is other for one, other in zip(first.limits, second.limits, strict=True))
    is_still = first.shifts is None and second.shifts is None
    ends = sorted(frame.start + frame.length for frame in (first, second))
    return first.edges is second.edges and has_same_ends and is_still and ends[1] < _ALIKE_TIMES * ends[0]


def _trial_step(
    coefficients: Coefficients, index: int, frame: Frame, masses: Masses, *, growth: float, floor: float
) -> Trial:
    shape, rule = resolutions(frame.is_rooted)[index][:2]
    whole, start = coefficients.operator, np.zeros(len(coefficients.operator.masses))
    _gather(masses.parts, masses.cells, coefficients.is_absorbing, start)
    stages, misfit = step_forward(whole, rule, frame.length, start, growth=growth, floor=floor)
    fluxes, parts, cells = np.empty((2, LANES)), np.empty(masses.parts.shape), np.empty(2)
    total = _scatter(coefficients, shape.weights, stages, fluxes, parts, cells)
    after = Masses(parts=parts, cells=cells, total=total)
    return Trial(coefficients=coefficients, stages=stages, fluxes=fluxes, masses=after, misfit=misfit)


@kernel
def _gather(parts: Floats, cells: Floats, is_absorbing: tuple[bool, bool], values: Floats) -> None:
    """Add up the shares of neighbours, and of the cells, at each node."""
    degree = parts.shape[1] - 1
    for e in range(len(parts)):
        for k in range(degree + 1):
            values[e * degree + k] += parts[e, k]
    for side in range(2):
        node = side * (len(values) - 1)
        values[node] += cells[side]
        if is_absorbing[side]:  # What a projection left on the barrier itself would leave at once.
            values[node + 1 - 2 * side] += values[node]
            values[node] = 0.0


@kernel
def _scatter(
    coefficients: Coefficients, weights: Floats, stages: Floats, fluxes: Floats, parts: Floats, cells: Floats
) -> float:
    """Fill in the fluxes, and share out the last stage to the elements and the cells. Returns its sum."""
    degree, masses, whole = len(weights) - 1, coefficients.operator.masses, 0.0
    for e in range(len(parts)):
        for k in range(degree + 1):
            node = e * degree + k
            own_mass = coefficients.widths[e] * (0.5 * weights[k] / coefficients.diffusivities[e, k])
            parts[e, k] = stages[node, LANES - 1] * (own_mass / masses[node, LANES - 1])
            whole += parts[e, k]
    for side in range(2):
        node = side * (len(stages) - 1)
        store(fluxes[side], load(coefficients.operator.leaks[side]) * load(stages[node]) / load(masses[node]))
        cells[side] = stages[node, LANES - 1] * (coefficients.cells[side] / masses[node, LANES - 1])
        whole += cells[side]
    return whole
