"""The paths that have not left, as probabilities at the nodes of some elements, at two resolutions."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.jit import deferred, kernel
from ...._numerics.polynomials import gauss_rule, legendre_powers
from ...._numerics.vectors import NODE_COUNT
from ...spectral.lobatto import Element, basis_at, element, locate
from ...spectral.radau import Radau, radau, root_radau
from ..law_records import ATOM, PIECE

_ORDERS = 16, 14
_NO_GAP = 1e-300


class Resolution(NamedTuple):
    """Within a step, the solution is a polynomial in the share of the step or, if it is rooted, in the root of that."""

    shape: Element
    rule: Radau
    shares: Floats  # Of an element, at its nodes.
    nodes: Floats  # That variable, at the stages.
    to_outflow: Floats  # From a flux at the stages to the Legendre series of the outflow for each unit of it.
    last_terms: Floats  # Its rows give the last two terms of a series in time, and then those of the outflow.


@cache
def resolutions(is_rooted: bool = False) -> tuple[Resolution, ...]:
    """The first gives the law. The second, of lower orders in space and in time, gives its error."""
    found = []
    for order in _ORDERS:
        rule = root_radau(order) if is_rooted else radau(order)
        nodes = np.sqrt(rule.fractions) if is_rooted else rule.fractions
        to_outflow = rule.to_series * (2 * nodes[:, None] if is_rooted else 1.0)
        last_terms = np.hstack([rule.to_series[:, -2:], to_outflow[:, -2:]]).T.copy()
        found.append(
            Resolution(
                shape=element(order),
                rule=rule,
                shares=0.5 + 0.5 * element(order).nodes,
                nodes=nodes,
                to_outflow=to_outflow,
                last_terms=last_terms,
            )
        )
    return tuple(found)


class Masses:
    """At one resolution. `parts` is (elements, degree + 1): the density at each node, times its weight.

    `cells` has the probability in the cell beyond each end.
    """

    def __init__(self, parts: Floats, cells: Floats, total: float | None = None) -> None:
        self.parts, self.cells = parts, cells
        self.total = float(parts.sum() + cells.sum()) if total is None else total

    def scaled(self, factor: float) -> "Masses":
        return Masses(parts=self.parts * factor, cells=self.cells * factor, total=self.total * factor)


class Density(NamedTuple):
    edges: Floats
    masses: tuple[Masses, ...]

    @property
    def likeliest(self) -> float:
        """The middle of the element with the most probability."""
        row = int(self.masses[0].parts.sum(axis=1).argmax())
        return float(0.5 * (self.edges[row] + self.edges[row + 1]))


def point_masses(edges: Floats, place: float, shape: Element) -> Masses:
    """All at one of the edges."""
    parts, index = np.zeros((len(edges) - 1, shape.degree + 1)), int(np.abs(edges - place).argmin())
    parts[(index, 0) if index < len(parts) else (-1, -1)] = 1.0
    return Masses(parts=parts, cells=np.zeros(2))


def at_second_resolution(masses: Masses) -> Masses:
    """With the same moments in each element, as far as its degree allows."""
    first, second = (resolution.shape for resolution in resolutions())
    return Masses(parts=masses.parts @ basis_at(second, first.nodes), cells=masses.cells)


def heights_of(edges: Floats, parts: Floats) -> Floats:
    """The density at the nodes."""
    return parts / ((edges[1:] - edges[:-1])[:, None] * (0.5 * element(parts.shape[1] - 1).weights))


def projected(density: Density, edges: Floats) -> Density:
    """On other edges, with the same moments in each new element. What lies outside them is dropped."""
    old = density.edges
    if old is edges:
        return density
    masses = []
    for before in density.masses:
        parts, cells = np.zeros((len(edges) - 1, before.parts.shape[1])), before.cells.copy()
        shape = element(parts.shape[1] - 1)
        total = _project(
            old,
            before.parts,
            edges,
            parts,
            shape.nodes,
            shape.weights,
            *gauss_rule(NODE_COUNT + 1),
            np.empty(shape.nodes.shape),
        )
        for side in range(2):
            if cells[side] and edges[-side] != old[-side]:
                # A cell that is no longer at the end still counts, unless the elements have been cut back.
                if (2 * side - 1) * (edges[-side] - old[-side]) > 0:
                    parts[locate(edges, old[[-side]])[0] - side * (old[-1] in edges), -side] += cells[side]
                    total += cells[side]
                cells[side] = 0.0
        masses.append(Masses(parts=parts, cells=cells, total=total + cells[0] + cells[1]))
    return Density(edges=edges, masses=tuple(masses))


@deferred
def fill_basis(nodes: Floats, weights: Floats, x: float, basis: Floats) -> None:
    """The polynomial of each of Lobatto's nodes at a point of [−1, 1], by the barycentric formula."""
    whole, sign = 0.0, 1.0
    for k in range(len(nodes)):
        gap = x - nodes[k]
        basis[k] = sign * math.sqrt(weights[k]) / (gap if gap != 0.0 else _NO_GAP)
        whole, sign = whole + basis[k], -sign
    for k in range(len(nodes)):
        basis[k] /= whole


@deferred
def height_at(nodes: Floats, weights: Floats, parts: Floats, share: float, basis: Floats) -> float:
    """The density of one element at a share of its width, times that width."""
    fill_basis(nodes, weights, 2.0 * share - 1.0, basis)
    height = 0.0
    for k in range(len(nodes)):
        height += basis[k] * parts[k] / weights[k]
    return 2.0 * height


@kernel
def _project(
    old: Floats,
    old_parts: Floats,
    new: Floats,
    parts: Floats,
    nodes: Floats,
    weights: Floats,
    fractions: Floats,
    gauss_weights: Floats,
    basis: Floats,
) -> float:
    """Add each overlap of an old element and a new one to `parts`, and return their sum."""
    source = target = 0
    whole = 0.0
    while source < len(old_parts) and target < len(parts):
        low, high = max(old[source], new[target]), min(old[source + 1], new[target + 1])
        old_width, width = old[source + 1] - old[source], new[target + 1] - new[target]
        if old[source] == new[target] and old[source + 1] == new[target + 1]:
            for k in range(len(nodes)):
                parts[target, k] = old_parts[source, k]
                whole += parts[target, k]
        elif high > low:
            for point in range(len(fractions)):
                # Differences of edges are exact, where the places of the nodes in a very narrow element would not be.
                way = (high - low) * fractions[point]
                height = height_at(nodes, weights, old_parts[source], ((low - old[source]) + way) / old_width, basis)
                mass = height * gauss_weights[point] * ((high - low) / old_width)
                fill_basis(nodes, weights, 2.0 * ((low - new[target]) + way) / width - 1.0, basis)
                for k in range(len(nodes)):
                    parts[target, k] += mass * basis[k]
                whole += mass
        if old[source + 1] <= new[target + 1]:
            source += 1
        else:
            target += 1
    return whole


def state_atoms(edges: Floats, parts: Floats, log_scale: float) -> np.ndarray:
    """The law of the state as pieces, one for each element that has any probability."""
    shape, masses = element(parts.shape[1] - 1), parts.sum(axis=1)
    rows = np.flatnonzero(masses > 0)
    terms = (parts[rows] / (masses[rows, None] * shape.weights)) @ shape.to_series[:NODE_COUNT].T
    atoms = np.zeros(len(rows), PIECE)
    atoms["kind"], atoms["place"], atoms["extent"] = ATOM, edges[rows], np.diff(edges)[rows]
    atoms["log_mass"] = atoms["curve"][:, 0, 0] = log_scale + np.log(masses[rows])
    atoms["curve"][:, 1] = terms @ legendre_powers(NODE_COUNT)[: terms.shape[1]]
    return atoms
