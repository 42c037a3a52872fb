"""Collocation at Radau's points (Radau IIA), which has order 2 · count − 1 and damps every stiff component."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from ..._boundaries import Floats
from ..._numerics.vectors import NODE_COUNT
from .lobatto import slope_matrix

# The stages fill the lanes of one vector. Its halves hold the real and the imaginary parts of half as many numbers.
LANES = NODE_COUNT
PAIRS = LANES // 2
# The points in √t are Radau's for the weight √t to this power. With 0, some poles are real, and they need more than
# `PAIRS` lanes. With 1, some lie on the imaginary axis. With this, all are complex and the rule is A-stable.
_ROOT_WEIGHT = 0.4


class Radau(NamedTuple):
    """A step of length 1. Lanes from `count` on repeat the last stage.

    The matrices act from the right, on values along a last axis. The eigenvalues of `inverse` come in conjugate pairs,
    and one of each is a `pole`. In the basis of `to_modes`, a step falls apart into one linear system for each pole.
    """

    count: int  # type: ignore[assignment]
    fractions: Floats
    weights: Floats
    slopes: Floats  # From the values at the start and at the stages, to the slopes at the stages.
    inverse: Floats  # The same, for values that start at 0.
    to_series: Floats  # To the coefficients of Legendre's polynomials.
    to_modes: Floats
    from_modes: Floats
    poles: Floats


@cache
def radau(count: int) -> Radau:
    """The rule with an even number of stages, up to `LANES`."""
    polynomial = legendre.Legendre.basis(count) - legendre.Legendre.basis(count - 1)
    x = np.sort(polynomial.roots().real)
    x -= polynomial(x) / polynomial.deriv()(x)
    x[-1] = 1.0
    return _collocation(x, power=1)


@cache
def root_radau(count: int) -> Radau:
    """A rule for polynomials in the square root of the time, as after a kink. `to_series` is in that root too."""
    return _collocation(np.append(roots_jacobi(count - 1, 1.0, _ROOT_WEIGHT)[0], 1.0), power=2)


def _collocation(x: Floats, power: int) -> Radau:
    """At points of [−1, 1], where the time is a power of (1 + x) / 2."""
    count, shares = len(x), 0.5 + 0.5 * x
    rates = power * shares ** (power - 1)
    slopes = 2 * slope_matrix(np.append(-1.0, x))[1:] / rates[:, None]
    poles, vectors = np.linalg.eig(slopes[:, 1:])
    poles, vectors = poles[poles.imag > 0], vectors[:, poles.imag > 0]
    from_modes = np.hstack([vectors.real, -vectors.imag])
    to_series = np.linalg.inv(legendre.legvander(x, count - 1))

    stages, pairs = np.minimum(np.arange(LANES), count - 1), np.minimum(np.arange(PAIRS), count // 2 - 1)
    pick_stages = np.eye(LANES)[:, :count]
    pick_modes = np.eye(LANES)[:, np.append(np.arange(count // 2), PAIRS + np.arange(count // 2))]
    inverse = pick_stages @ slopes[stages, 1:].T
    return Radau(
        count=count,
        fractions=shares[stages] ** power,
        weights=pick_stages @ (to_series[0] * rates),
        slopes=np.vstack([slopes[stages, 0], inverse]),
        inverse=inverse,
        to_series=pick_stages @ to_series.T,
        to_modes=pick_stages @ np.linalg.inv(from_modes).T @ pick_modes.T,
        from_modes=pick_modes @ from_modes[stages].T,
        poles=np.append(poles.real[pairs], poles.imag[pairs]),
    )
