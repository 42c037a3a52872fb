"""Gauss's rule, and the matrices that take a polynomial from one form to another.

The cached arrays are shared, so no caller may write to them.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .._boundaries import Floats


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """The nodes and the weights of the Gauss-Legendre rule on (0, 1)."""
    nodes, weights = legendre.leggauss(count)
    return 0.5 + 0.5 * nodes, 0.5 * weights


def gauss_panels(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """The nodes and the weights of that rule between each two edges, in one row."""
    fractions, weights = gauss_rule(count)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * fractions).ravel(), (widths * weights).ravel()


def chebyshev_transform(nodes: Floats) -> Floats:
    """The matrix that takes values at these points of [−1, 1] to the Chebyshev series through them."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)), np.float64)


@cache
def legendre_powers(count: int) -> Floats:
    """Row k has the coefficients of 1, x, x², ... in Legendre's polynomial k."""
    return np.array([np.pad(legendre.leg2poly(row), (0, count))[:count] for row in np.eye(count)], float)
