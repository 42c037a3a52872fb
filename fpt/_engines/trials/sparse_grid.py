"""Polynomial interpolation of many functions on the cube [−1, 1]^d, with nodes added one at a time where they pay.

Each axis has a Leja sequence of points, and Newton's basis on it. A node is one point from each axis, and brings one
product of basis polynomials, which vanishes at all earlier nodes. Its coefficient, the *surplus*, is by how much the
earlier ones missed the new value, and so estimates their error.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..._boundaries import Floats

MOST_DEGREE = 48
_CANDIDATES = 2001
_TIE_DIGITS = 12  # Mirror images tie, and every machine is to choose the same one.
_FIRST_ROOM = 16
_PEAK_PROBES = np.linspace(-1.0, 1.0, 33)

Degrees = tuple[int, ...]


@cache
def _leja() -> tuple[Floats, Floats]:
    """The points, and the factors that make each basis polynomial 1 at its own."""
    candidates = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _CANDIDATES))
    points, factors = [0.0], []
    basis = np.ones(_CANDIDATES)
    for _ in range(MOST_DEGREE):
        basis *= candidates - points[-1]
        best = np.abs(basis).round(_TIE_DIGITS).argmax()
        points.append(candidates[best])
        factors.append(1 / basis[best])
        basis *= factors[-1]
    return np.array(points), np.array(factors)


def newton_basis(places: Floats, degree: int) -> Floats:
    """The basis polynomials up to a degree, along a new first axis."""
    points, factors = _leja()
    basis = np.ones((degree + 1, *places.shape))
    for k in range(degree):
        basis[k + 1] = basis[k] * ((places - points[k]) * factors[k])
    return basis


def newton_values(terms: Floats, places: Floats) -> Floats:
    """The polynomials whose coefficients are along the first axis of `terms`, by Horner's rule."""
    points, factors = _leja()
    scales = np.cumprod(np.append(1.0, factors))
    values = np.zeros(np.broadcast_shapes(terms.shape[1:], places.shape))
    for k in range(len(terms) - 1, -1, -1):
        values *= places - points[k]
        values += scales[k] * terms[k]
    return values


@cache
def _basis_at_points() -> Floats:
    return newton_basis(_leja()[0], MOST_DEGREE)


class SparseGrid:
    """`function` takes a place in the cube, and gives a vector of values."""

    def __init__(self, function: Callable[[Floats], Floats], dimension: int) -> None:
        self._function = function
        self._rank: dict[Degrees, int] = {}
        self._waiting = deque([(0,) * dimension])
        self._degrees = np.empty((0, dimension), np.int64)
        self._surpluses = np.empty((0, 0))
        self._is_large: list[bool] = []

    def __len__(self) -> int:
        return len(self._rank)

    @property
    def degrees(self) -> np.ndarray:
        """Those of each node's polynomial, along each axis."""
        return self._degrees[: len(self)]

    @property
    def surpluses(self) -> Floats:
        """A row for each node."""
        return self._surpluses[: len(self)]

    def grow(self, is_large: Callable[[Floats], bool], most_nodes: int) -> None:
        """Add nodes beyond each one whose surpluses are large."""
        while self._waiting and len(self) < most_nodes:
            node = self._waiting[0]
            if missing := [parent for parent in _neighbours(node, -1) if parent not in self._rank]:
                self._waiting.extendleft(missing)
            elif self._waiting.popleft() not in self._rank:
                self._is_large.append(is_large(self._add(node)) or not any(node))
                self._waiting.extend(self._successors(node))

    def errors(self) -> Floats:
        """For each function, its largest surplus at the nodes where growth stopped, or was cut short."""
        is_last = (self.degrees == MOST_DEGREE).any(axis=1) | ~np.array(self._is_large)
        parents = [parent for node in self._waiting if node not in self._rank for parent in _neighbours(node, -1)]
        is_last[[self._rank[parent] for parent in parents if parent in self._rank]] = True
        is_last[0] = len(self) == 1  # The first surplus is a value, and no error.
        return np.abs(self.surpluses[is_last]).max(axis=0, initial=0.0)

    def peaks(self) -> Floats:
        """For each function, about the greatest value of its terms of up to the second degree."""
        degrees, surpluses, basis = self.degrees, self.surpluses, newton_basis(_PEAK_PROBES, 2)
        totals = degrees.sum(axis=1)
        peaks = surpluses[0] + np.abs(surpluses[(totals == 2) & (degrees.max(axis=1) == 1)]).sum(axis=0)
        for own in degrees.T:
            is_along = (own == totals) & (own > 0) & (own <= 2)
            peaks += (basis[own[is_along]].T @ surpluses[is_along]).max(axis=0)
        return np.asarray(peaks, np.float64)

    def _successors(self, node: Degrees) -> Iterator[Degrees]:
        is_large = self._is_large[self._rank[node]]
        if is_large:
            yield from _neighbours(node, 1)
        # One small surplus may be an accident of symmetry, so along each axis it takes two in a row to stop.
        for parent in () if is_large else _neighbours(node, -1):
            beyond = tuple(2 * own - earlier for own, earlier in zip(node, parent, strict=True))
            if self._is_large[self._rank[parent]] and max(beyond) <= MOST_DEGREE:
                yield beyond

    def _add(self, node: Degrees) -> Floats:
        values, count = self._function(_leja()[0][list(node)]), len(self)
        if count == len(self._degrees):
            self._degrees = np.resize(self._degrees, (2 * count + _FIRST_ROOM, len(node)))
            room = np.empty((count + _FIRST_ROOM, len(values)))
            self._surpluses = np.vstack([self._surpluses, room]) if count else room
        weights = _basis_at_points()[self.degrees, node].prod(axis=1)
        self._degrees[count], self._surpluses[count] = node, values - weights @ self.surpluses
        self._rank[node] = count
        return self._surpluses[count]


def _neighbours(node: Degrees, step: int) -> Iterator[Degrees]:
    for axis, degree in enumerate(node):
        if 0 <= degree + step <= MOST_DEGREE:
            yield (*node[:axis], degree + step, *node[axis + 1 :])
