"""Gauss's rule and Picard's iteration, by which a transition is integrated over a short interval."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._boundaries import Floats
from .._numerics.polynomials import gauss_rule

# Far more terms than the flow over a few relaxation times needs.
_MOST_ITERATIONS = 100
# A term below this share of the sum is lost in its rounding.
_NEGLIGIBLE_TERM = 1e-17


def noise_rule(count: int) -> Floats:
    """A row for each node: the node, and the root of its weight, which scales the noise there in a factor."""
    nodes, weights = gauss_rule(count)
    return np.column_stack([nodes, np.sqrt(weights)])


@cache
def collocation_rule(count: int) -> tuple[Floats, Floats, Floats]:
    """`gauss_rule`, and the matrix that integrates the polynomial through values at its nodes from each node to 1."""
    roots = legendre.leggauss(count)[0]
    primitives = legendre.legint(np.linalg.inv(legendre.legvander(roots, count - 1)), lbnd=1)
    return *gauss_rule(count), -0.5 * legendre.legvander(roots, count) @ primitives


def picard_sum(
    start: Floats, term: Floats, next_term: Callable[[Floats], Floats], sizes: Callable[[Floats], Floats]
) -> tuple[Floats, bool]:
    """start + term + next_term(term) + ..., and whether it has converged, judged by the `sizes` of a term."""
    total = start + term
    for _ in range(_MOST_ITERATIONS):
        if (sizes(term) <= _NEGLIGIBLE_TERM * sizes(total)).all():
            return total, True
        term = next_term(term)
        total += term
    return total, False
