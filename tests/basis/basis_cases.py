"""Processes for the tests of the basis, each with its equation written out again, and their laws by SciPy alone."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import fpt
from boundaries import Sampled

from ..exact import gauss_panels

HORIZON, DEPTH = 1.5, 3
PARTITIONS = {
    "dyadic": None,
    "rule": lambda left, right: left + 0.382 * (right - left),
    "knots": [0.0, 0.1, 0.35, 0.45, 0.8, 0.9, 1.2, 1.3, HORIZON],
}


@dataclass(eq=False)
class Case:
    """dX = (alpha X + drift) dt + sigma dW. Each is an array, or a function of one time that returns one."""

    name: str
    process: fpt.GaussMarkov
    alpha: Any
    sigma: Any
    drift: Any = 0.0
    jumps: tuple[float, ...] = ()

    def __str__(self):
        return self.name

    @property
    def d(self):
        return self.process.dimension

    def at(self, t):
        alpha, sigma, drift = (f(t) if callable(f) else f for f in (self.alpha, self.sigma, self.drift))
        return np.atleast_2d(alpha), np.atleast_2d(sigma), np.broadcast_to(drift, self.d)

    def transition(self, start, end):
        """The flow, the mean from zero and the covariance, from their differential equations."""
        d = self.d

        def slopes(t, y, last):
            (alpha, sigma, drift), y = self.at(min(t, last)), y.reshape(d, -1)
            change = alpha @ y
            change[:, d] += drift
            change[:, d + 1 :] += change[:, d + 1 :].T + sigma @ sigma.T
            return change.ravel()

        y = np.eye(d, 2 * d + 1).ravel()
        for span in pairwise([start, *(t for t in self.jumps if start < t < end), end]):
            y = solve_ivp(slopes, span, y, "DOP853", rtol=1e-13, atol=1e-16, args=(span[1] - 1e-13,)).y[:, -1]
        y = y.reshape(d, -1)
        return y[:, :d], y[:, d], y[:, d + 1 :]

    def law(self, times):
        """The mean and the covariance of the states at these times, which may come in any order, laid end to end."""
        grid, where = np.unique(np.append(times, 0.0), return_inverse=True)
        d, n = self.d, len(grid)
        mean, covariance = np.zeros((n, d)) + self.process.x0, np.zeros((n, n, d, d))
        for k in range(1, n):
            flow, offset, noise = self.transition(grid[k - 1], grid[k])
            mean[k] = flow @ mean[k - 1] + offset
            covariance[k, :k] = flow @ covariance[k - 1, :k]
            covariance[:k, k] = covariance[k, :k].mT
            covariance[k, k] = flow @ covariance[k - 1, k - 1] @ flow.T + noise
        return mean[where[:-1]].ravel(), dense(covariance[np.ix_(where[:-1], where[:-1])])


def dense(blocks):
    """Blocks of shape (rows, columns, i, j) as one matrix."""
    return blocks.swapaxes(1, 2).reshape(blocks.shape[0] * blocks.shape[2], -1)


def twisting(t):
    """Its values at different times do not commute."""
    return np.array([[-0.5, 1 + t], [-2 * np.cos(2 * t), -0.3 * t]])


def mixing(t):
    return np.array([[1.0, 0.3 * t], [0.5 * np.sin(t), 0.7]])


def _general(name, alpha, sigma, drift, x0):
    return Case(name, fpt.GaussMarkov(alpha, sigma, drift, x0), alpha, sigma, drift)


TWISTING = _general("non-commuting", twisting, mixing, lambda t: np.array([np.sin(3 * t), 0.4]), [0.2, -0.1])
_TURN = [[0.0, 2.0], [-2.0, 0.0]]

# The states of these have a density.
REGULAR = [
    Case("wiener", fpt.Wiener(0.3, 1.2, x0=0.5), 0.0, 1.2, 0.3),
    Case("ou", fpt.OrnsteinUhlenbeck(2.0, 0.7, mean=0.4, x0=-1.0), -2.0, 0.7, 0.8),
    _general("unstable, two noises", 1.5, [[0.6, 0.8]], 0.0, 0.1),
    _general("varying", lambda t: -1 + np.sin(4 * t), lambda t: 1 + 0.5 * t, np.cos, 0.3),
    Case(
        "jumping",
        fpt.GaussMarkov(-1.0, Sampled([0.0, 0.7, HORIZON], [1.0, 0.3, 0.3], kind="step")),
        -1.0,
        lambda t: 1.0 if t < 0.7 else 0.3,
        jumps=(0.7,),
    ),
    Case("rotation", fpt.Rotation(_TURN, 0.8, x0=[1.0, 0.0]), _TURN, 0.8 * np.eye(2)),
    Case("integrated", fpt.IntegratedWiener(1, 1.5, x0=[0.0, 1.0]), np.eye(2, k=1), np.diag([0.0, 1.5])),
    Case("doubly integrated", fpt.IntegratedWiener(2), np.eye(3, k=1), np.diag([0.0, 0.0, 1.0])),
    _general("defective", [[-2.0, 2.0], [0.0, -2.0]], [[0.0], [1.0]], [1.0, 0.0], [0.0, 0.0]),
    TWISTING,
]
SINGULAR = [
    _general("silent component", [[-1.0, 0.0], [1.0, -0.5]], [[0.0], [1.0]], [0.5, 0.0], [1.0, 0.0]),
    _general("shared noise", -np.eye(2), [[1.0], [2.0]], 0.0, [0.0, 1.0]),
    _general("no noise", -1.0, 0.0, 0.5, 1.0),
    Case(
        "pause",
        fpt.GaussMarkov(-1.0, Sampled([0.0, 0.3, 1.0, HORIZON], [1.0, 0.0, 1.0, 1.0], kind="step"), 0.2),
        -1.0,
        lambda t: float(not 0.3 <= t < 1.0),
        0.2,
        jumps=(0.3, 1.0),
    ),
]


@cache
def basis_of(case, partition="dyadic"):
    return fpt.SchauderBasis(case.process, HORIZON, DEPTH, partition=PARTITIONS[partition])


def elements(depth):
    """Each (n, k), in the order of the coefficients."""
    return [(0, 0)] + [(n, k) for n in range(1, depth + 1) for k in range(2 ** (n - 1))]


def family(function, t, d):
    """`psi` or `phi` of every element side by side, with shape (times, rows, coefficients)."""
    return np.concatenate([np.reshape(function(n, k, t), (len(t), -1, d)) for n, k in elements(DEPTH)], axis=2)


def quadrature(knots, order=12):
    """Gauss nodes and weights for a function that is smooth between these knots."""
    return gauss_panels(np.unique(knots), order)


def normals(basis, *batch, seed=0):
    """Coefficients for a batch of paths."""
    return np.random.default_rng(seed).standard_normal((*batch, 2**basis.depth, *np.shape(basis.process.x0)))
