"""The paths that have not left, as probabilities at the nodes of some elements, at two resolutions."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...._boundaries import Floats
from ...._numerics.vectors import NODE_COUNT
from ...spectral.lobatto import Element, basis_at, element, locate, summed
from ...spectral.radau import Radau, radau
from ..law_records import ATOM, PIECE


class Resolution(NamedTuple):
    shape: Element
    rule: Radau


@cache
def resolutions() -> tuple[Resolution, Resolution]:
    """The first gives the law. The second, of lower orders in space and in time, gives its error."""
    return Resolution(shape=element(16), rule=radau(16)), Resolution(shape=element(14), rule=radau(14))


class Masses(NamedTuple):
    """At one resolution."""

    parts: Floats  # (elements, degree + 1): the density at each node, times its weight.
    cells: Floats  # In the cell beyond each end.

    @property
    def total(self) -> float:
        return float(self.parts.sum() + self.cells.sum())

    def at_nodes(self) -> Floats:
        """With the shares of neighbours, and of the cells, added up."""
        values = summed(self.parts)
        values[0] += self.cells[0]
        values[-1] += self.cells[1]
        return values

    def scaled(self, factor: float) -> "Masses":
        return Masses(parts=self.parts * factor, cells=self.cells * factor)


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
    return masses._replace(parts=masses.parts @ basis_at(second, first.nodes))


def heights_of(edges: Floats, parts: Floats) -> Floats:
    """The density at the nodes."""
    return parts / ((edges[1:] - edges[:-1])[:, None] * (0.5 * element(parts.shape[1] - 1).weights))


@cache
def _gauss() -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(NODE_COUNT + 1)
    return 0.5 + 0.5 * nodes, 0.5 * weights


def projected(density: Density, edges: Floats) -> Density:
    """On other edges, with the same moments in each new element. What lies outside them is dropped."""
    old = density.edges
    if old is edges:
        return density
    firsts = np.minimum(np.searchsorted(old, edges[:-1]), len(old) - 2)
    is_kept = (old[firsts] == edges[:-1]) & (old[firsts + 1] == edges[1:])
    cuts = np.union1d(old, edges)
    cuts = cuts[(cuts >= max(old[0], edges[0])) & (cuts <= min(old[-1], edges[-1]))]
    targets = np.searchsorted(edges[1:-1], cuts[:-1], "right")
    is_changed = ~is_kept[targets]
    starts, widths, targets = cuts[:-1][is_changed], np.diff(cuts)[is_changed, None], targets[is_changed]
    sources, (fractions, weights) = locate(old, starts)[0], _gauss()
    # Differences of edges are exact, where the places of the nodes in a very narrow element would not be.
    points = [
        2 * ((starts - own[owners])[:, None] + widths * fractions) / (own[owners + 1] - own[owners])[:, None] - 1
        for own, owners in ((old, sources), (edges, targets))
    ]
    masses = []
    for before in density.masses:
        shape = element(before.parts.shape[1] - 1)
        parts = before.parts[firsts] * is_kept[:, None]
        if len(starts):
            from_old, to_new = basis_at(shape, np.array(points))
            heights = from_old @ heights_of(old, before.parts)[sources, :, None]
            np.add.at(parts, targets, ((heights[..., 0] * (widths * weights))[:, None] @ to_new)[:, 0])
        masses.append(Masses(parts=parts, cells=before.cells * (old[[0, -1]] == edges[[0, -1]])))
        for side in range(2):
            # A cell that is no longer at the end still counts, unless the elements have been cut back.
            if before.cells[side] and (2 * side - 1) * (edges[-side] - old[-side]) > 0:
                parts[locate(edges, old[[-side]])[0] - side * (old[-1] in edges), -side] += before.cells[side]
    return Density(edges=edges, masses=tuple(masses))


@cache
def legendre_to_powers() -> Floats:
    """Row k has the powers of Legendre's polynomial k."""
    return np.array([np.pad(legendre.leg2poly(np.eye(k + 1)[k]), (0, NODE_COUNT - 1 - k)) for k in range(NODE_COUNT)])


def state_atoms(edges: Floats, parts: Floats, log_scale: float) -> np.ndarray:
    """The law of the state as pieces, one for each element that has any probability."""
    shape, masses = element(parts.shape[1] - 1), parts.sum(axis=1)
    rows = np.flatnonzero(masses > 0)
    terms = (parts[rows] / (masses[rows, None] * shape.weights)) @ shape.to_series[:NODE_COUNT].T
    atoms = np.zeros(len(rows), PIECE)
    atoms["kind"], atoms["place"], atoms["extent"] = ATOM, edges[rows], np.diff(edges)[rows]
    atoms["log_mass"] = atoms["curve"][:, 0, 0] = log_scale + np.log(masses[rows])
    atoms["curve"][:, 1] = terms @ legendre_to_powers()[: terms.shape[1]]
    return atoms
