"""The solution of a time-dependent equation over one stretch of time, as piecewise polynomials: a frame.

From the frame's start, X(t) = response(t) + flow(t) Z(t), with dZ = flow(t)⁻¹ sigma(t) dW. Where Z is used, the frame
must be short enough for the flow to be well conditioned.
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
from .quadrature import picard_sum

# Over so many relaxation times a flow can be inverted with little loss.
WELL_CONDITIONED = 2
_GLANCE_POINTS = 9
_PIECES_A_RELAXATION = 4
# A piece is halved if its last Chebyshev term exceeds this share of the values: a precision of 1e-12, with a margin.
_LARGEST_TAIL = 30 * 1e-12
_MOST_REFINEMENTS = 6
_MULTIPLICATIONS_A_CALL = 2**26


class Frame(NamedTuple):
    """Values at the Chebyshev nodes of each piece: each array but `knots` starts with the axes (pieces, nodes)."""

    knots: Floats
    alpha: Floats
    sigma: Floats
    response: Floats
    flow: Floats

    def mean_from(self, state: Floats) -> Floats:
        """The mean of X at the nodes, from its mean at the start."""
        return self.response + self.flow @ state

    def covariance_from(self, covariance: Floats) -> tuple[Floats, Floats]:
        """The inverse flow and the covariance of Z at the nodes, from the covariance at the start."""
        inverse = np.asarray(np.linalg.inv(self.flow), float)
        noise = inverse @ self.sigma
        gained = _integrals(noise @ noise.mT, np.diff(self.knots))
        before = np.cumsum(np.concatenate([covariance[None], gained[:-1, -1]]), axis=0)
        return inverse, before[:, None] + gained


def rate_at_a_glance(coefficients: Coefficients, start: float, end: float) -> float:
    """The fastest rate of alpha at a few times. It is cheap and rules out most long frames, but can miss a peak."""
    return fastest_rate(coefficients.alpha(np.linspace(start, end, _GLANCE_POINTS)[1:-1]))


def well_conditioned_frame(coefficients: Coefficients, start: float, end: float) -> Frame:
    """The frame from `start`, over a half of a half ... of the time to `end`, whose flow can be inverted."""
    while rate_at_a_glance(coefficients, start, end) * (end - start) > WELL_CONDITIONED:
        end = 0.5 * (start + end)
    while True:
        frame = solve_frame(coefficients, start, end)
        if fastest_rate(frame.alpha) * (end - start) <= 2 * WELL_CONDITIONED:
            return frame
        end = 0.5 * (start + end)


def coefficients_at_nodes(coefficients: Coefficients, knots: Floats) -> list[Floats]:
    """alpha, sigma and the drift at the Chebyshev nodes between the knots. Each starts with axes (pieces, nodes)."""
    times = chebyshev.node_times(knots[:-1], knots[1:], DEGREE, knots[-1] - knots[0])
    parts = (function(times.ravel()) for function in (coefficients.alpha, coefficients.sigma, coefficients.drift))
    return [values.reshape(times.shape + values.shape[1:]) for values in parts]


def solve_frame(coefficients: Coefficients, start: float, end: float, cuts: Floats | None = None) -> Frame:
    """Solve for the flow and for the response to the drift, from `start` to `end`. `cuts` are further knots."""
    knots, d = knots_of(coefficients.functions, start, end), coefficients.dimension
    if cuts is not None and len(cuts):
        knots = np.union1d(knots, cuts)
    times = chebyshev.node_times(knots[:-1], knots[1:], 2, end - start)
    rate = fastest_rate(coefficients.alpha(times.ravel()))
    knots = chebyshev.subdivide(knots, np.ceil(_PIECES_A_RELAXATION * rate * np.diff(knots)))
    for refinement in range(_MOST_REFINEMENTS + 1):
        alpha, sigma, drift = coefficients_at_nodes(coefficients, knots)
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
    return Frame(knots=knots, alpha=alpha, sigma=sigma, response=whole[..., d] + local[..., d], flow=whole[..., :d])


def _solve_pieces(alpha: Floats, drift: Floats, widths: Floats) -> Floats:
    """[flow | response] from the start of each piece to its nodes, by Picard's iteration."""
    d = drift.shape[-1]
    total, has_converged = picard_sum(
        start=np.eye(d, d + 1),
        term=_integrals(np.concatenate([alpha, drift[..., None]], axis=-1), widths),
        next_term=lambda term: _integrals(alpha @ term, widths),
        sizes=lambda term: np.abs(term).max(axis=(0, 1)),
    )
    if not has_converged:
        raise BudgetError("the flow of alpha does not converge: it has a peak that is too sharp to follow")
    return total


def _integrals(matrices: Floats, widths: Floats) -> Floats:
    """From the start of each piece to each of its nodes."""
    return chebyshev.apply(chebyshev.rule(DEGREE).integrate, matrices) * widths[:, None, None, None]


def _has_tail(values: Floats) -> np.ndarray:
    """Whether each piece's last Chebyshev term still counts, beside the largest value of its row anywhere."""
    last = np.abs(chebyshev.series(values)[:, -1])
    return (last > _LARGEST_TAIL * np.abs(values).max(axis=(0, 1, 3))[:, None]).any(axis=(1, 2))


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
