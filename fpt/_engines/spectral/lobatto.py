"""Spectral elements: polynomials between edges, known by their values at Gauss-Lobatto nodes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Ints


class Element(NamedTuple):
    """The interval [−1, 1], with its nodes and the matrices that act on values there."""

    degree: int
    nodes: Floats
    weights: Floats
    derivative: Floats  # Row k gives the slope at node k.
    to_series: Floats  # Row k gives the coefficient of Legendre's polynomial k.


@cache
def element(degree: int) -> Element:
    """The element with degree + 1 nodes."""
    last = legendre.Legendre.basis(degree)
    inner = np.sort(last.deriv().roots().real)
    inner -= last.deriv()(inner) / last.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], 0.5 * (inner - inner[::-1]), [1.0]])
    return Element(
        degree=degree,
        nodes=nodes,
        weights=2 / (degree * (degree + 1) * last(nodes) ** 2),
        derivative=slope_matrix(nodes),
        to_series=np.linalg.inv(legendre.legvander(nodes, degree)),
    )


def slope_matrix(nodes: Floats) -> Floats:
    """Row k gives the slope at node k of the polynomial through values at the nodes."""
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    products = gaps.prod(axis=1)
    matrix = products[:, None] / (products * gaps)
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


def places_of(edges: Floats, shape: Element) -> Floats:
    """The nodes between edges of shape (elements + 1, ...), with shape (elements, degree + 1, ...)."""
    shares = (0.5 + 0.5 * shape.nodes).reshape((-1,) + (1,) * (edges.ndim - 1))
    places = edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * shares
    places[:, -1] = edges[1:]
    return places


@cache
def _node_indices(count: int, degree: int) -> Ints:
    return degree * np.arange(count)[:, None] + np.arange(degree + 1)


def by_element(values: Floats, degree: int) -> Floats:
    """From one value for each node to a row for each element, which shares its end nodes with its neighbours."""
    return values[_node_indices(len(values) // degree, degree)]


def basis_at(shape: Element, x: Floats) -> Floats:
    """The polynomial of each node, along a new last axis, at points of [−1, 1]."""
    gaps = x[..., None] - shape.nodes
    gaps[gaps == 0] = 1e-300
    terms = _barycentric_weights(shape.degree) / gaps
    return np.asarray(terms / terms.sum(axis=-1, keepdims=True))


@cache
def _barycentric_weights(degree: int) -> Floats:
    return np.sqrt(element(degree).weights) * (-1.0) ** np.arange(degree + 1)


def locate(edges: Floats, places: Floats) -> tuple[Ints, Floats]:
    """The element that holds each place, and the point of [−1, 1] that stands for it there."""
    owners = np.searchsorted(edges[1:-1], places, "right")
    return owners, 2 * (places - edges[owners]) / (edges[owners + 1] - edges[owners]) - 1
