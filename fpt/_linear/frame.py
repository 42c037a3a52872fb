"""The solution of a time-dependent equation over one block, as piecewise polynomials.

From the block's start, X(t) = response(t) + flow(t) Z(t), with dZ = flow(t)⁻¹ sigma(t) dW. A block is short
enough for the flow to be well conditioned.
"""

from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._errors import BudgetError
from .._numerics.jit import kernel
from .._processes.coefficients import Coefficients, fastest_rate
from .._tables import chebyshev
from .._tables.chebyshev import DEGREE
from .._tables.knots import knots_of

_PRECISION = 1e-12
_MOST_REFINEMENTS = 6
_MOST_ITERATIONS = 100
_MULTIPLICATIONS_A_CALL = 2**26


class Frame(NamedTuple):
    """Values at the Chebyshev nodes of each piece: each array but `knots` starts with the axes (pieces, nodes)."""

    knots: Floats
    alpha: Floats
    sigma: Floats
    response: Floats
    flow: Floats


def solve_frame(coefficients: Coefficients, start: float, end: float, cuts: Floats | None = None) -> Frame:
    """Solve for the flow and for the response to the drift, from `start` to `end`. `cuts` are further knots."""
    knots, d = knots_of(coefficients.functions, start, end), coefficients.dimension
    if cuts is not None and len(cuts):
        knots = np.union1d(knots, cuts)
    times = chebyshev.node_times(knots[:-1], knots[1:], 2, end - start)
    rate = fastest_rate(coefficients.alpha(times.ravel()))
    knots = chebyshev.subdivide(knots, np.ceil(4 * rate * np.diff(knots)))
    for refinement in range(_MOST_REFINEMENTS + 1):
        times = chebyshev.node_times(knots[:-1], knots[1:], DEGREE, end - start)
        alpha, sigma, drift = (
            values.reshape(times.shape + values.shape[1:])
            for values in (f(times.ravel()) for f in (coefficients.alpha, coefficients.sigma, coefficients.drift))
        )
        local = _solve_pieces(alpha, drift, np.diff(knots))
        coarse = _has_tail(local)
        if not coefficients.is_homogeneous:
            coarse |= _has_tail(np.asarray(np.linalg.solve(local[..., :d], sigma), float))
        coarse &= ~chebyshev.is_sliver(knots[:-1], knots[1:], end - start)
        if refinement == _MOST_REFINEMENTS or not coarse.any():
            break
        knots = chebyshev.subdivide(knots, 1 + coarse)

    at_knots = np.empty((len(local), d, d + 1))
    steps, at_knots[0] = np.ascontiguousarray(local[:, -1]), np.eye(d, d + 1)
    count = max(_MULTIPLICATIONS_A_CALL // d**3, 1)
    for first in range(0, len(steps) - 1, count):
        _chain(steps[first : first + count + 1], at_knots[first:])
    whole = local[..., :d] @ at_knots[:, None]
    return Frame(knots, alpha, sigma, whole[..., d] + local[..., d], whole[..., :d])


def _solve_pieces(alpha: Floats, drift: Floats, widths: Floats) -> Floats:
    """[flow | response] from the start of each piece to its nodes, by Picard's iteration."""
    d, integrate = drift.shape[-1], chebyshev.rule(DEGREE).integrate
    scale = widths[:, None, None, None]
    term = chebyshev.apply(integrate, np.concatenate([alpha, drift[..., None]], axis=-1)) * scale
    total = np.eye(d, d + 1) + term
    for _ in range(_MOST_ITERATIONS):
        if (np.abs(term).max(axis=(0, 1)) <= 1e-17 * np.abs(total).max(axis=(0, 1))).all():
            return total
        term = chebyshev.apply(integrate, alpha @ term) * scale
        total += term
    raise BudgetError("the flow of alpha does not converge: it has a peak that is too sharp to follow")


def _has_tail(values: Floats) -> np.ndarray:
    """Whether each piece's last Chebyshev term still counts, beside the largest value of its row anywhere."""
    last = np.abs(chebyshev.series(values)[:, -1])
    return (last > 30 * _PRECISION * np.abs(values).max(axis=(0, 1, 3))[:, None]).any(axis=(1, 2))


@kernel
def _chain(steps: Floats, out: Floats) -> None:
    """out[k] is [flow | response] after the first k steps, from that in out[0]."""
    d = steps.shape[1]
    for k in range(len(steps) - 1):
        for i in range(d):
            for j in range(d + 1):
                total = steps[k, i, d] if j == d else 0.0
                for inner in range(d):
                    total += steps[k, i, inner] * out[k, inner, j]
                out[k + 1, i, j] = total
