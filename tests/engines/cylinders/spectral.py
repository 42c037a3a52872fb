"""Kolmogorov's backward equation by Chebyshev collocation. Nothing here comes from the package."""

from functools import reduce

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import LinearOperator, gmres


def collocation(degree, low, high, start):
    """The nodes, the matrices of the first two derivatives, and the weights that give the value at `start`."""
    nodes = chebyshev.chebpts2(degree + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    first = chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(to_series) * (2 / (high - low))
    weights = chebyshev.chebvander(2 * (start - low) / (high - low) - 1, degree)[0] @ to_series
    return low + (high - low) * (nodes + 1) / 2, first, first @ first, weights


def function_of(value):
    return value if callable(value) else lambda t: value


def rate_of(function, t):
    return (function(t + 1e-6) - function(t - 1e-6)) / 2e-6


def carried(generator, weights, times):
    """The weights that give E(f(X_t); T > t) from f at the nodes, for each time."""
    solution = solve_ivp(
        lambda t, w: w @ generator(t),
        (0, times[-1]),
        weights,
        "BDF",
        times,
        jac=lambda t, w: generator(t).T,
        rtol=1e-7,
        atol=1e-9,
    )
    return solution.y.T


def between_levels(times, lower, upper, alpha=0.0, drift=0.0, sigma=1.0, start=0.0):
    """The survival of a scalar process. The interval is mapped onto (0, 1)."""
    lower, upper, alpha, drift, sigma = map(function_of, (lower, upper, alpha, drift, sigma))
    y, first, second, weights = collocation(40, 0, 1, (start - lower(0)) / (upper(0) - lower(0)))

    def generator(t):
        width = upper(t) - lower(t)
        velocity = alpha(t) * (lower(t) + y * width) + drift(t) - (1 - y) * rate_of(lower, t) - y * rate_of(upper, t)
        return (velocity[:, None] / width * first + 0.5 * (sigma(t) / width) ** 2 * second)[1:-1, 1:-1]

    return carried(generator, weights[1:-1], times).sum(axis=1)


def in_a_ball(times, dimension, radius, alpha=0.0, weight=lambda t, r: 1.0):
    """E(weight(t, |X|); T > t) from the centre, with unit noise. The variable is (|x| / radius)²."""
    radius = function_of(radius)
    s, first, second, weights = collocation(32, 0, 1, 0.0)

    def generator(t):
        outward = 2 * s * (alpha - rate_of(radius, t) / radius(t)) + dimension / radius(t) ** 2
        return (outward[:, None] * first + 2 * s[:, None] / radius(t) ** 2 * second)[:-1, :-1]

    rows = carried(generator, weights[:-1], times)
    return np.array([np.sum(row * weight(t, radius(t) * np.sqrt(s[:-1]))) for t, row in zip(times, rows, strict=True)])


def in_a_square(times, alpha, covariance, drift=(0.0, 0.0), degree=24):
    """The survival in (−1, 1)² from its centre, with constant coefficients. The times must double."""
    x, first, second, weights = collocation(degree, -1, 1, 0.0)
    x, first, second, weights = x[1:-1], first[1:-1, 1:-1], second[1:-1, 1:-1], weights[1:-1]
    one = np.eye(len(x))
    velocity = np.asarray(alpha) @ [np.repeat(x, len(x)), np.tile(x, len(x))] + np.reshape(drift, (2, 1))
    generator = velocity[0][:, None] * np.kron(first, one) + velocity[1][:, None] * np.kron(one, first)
    generator += 0.5 * (covariance[0][0] * np.kron(second, one) + covariance[1][1] * np.kron(one, second))
    generator += covariance[0][1] * np.kron(first, first)
    transition, survival = expm(times[0] * generator), []
    for _ in times:
        survival.append(np.kron(weights, weights) @ transition.sum(axis=1))
        transition = transition @ transition
    return np.array(survival)


def mean_time_in_a_cube(alpha, drift, low, high, degree=32):
    """The mean exit time from (low, high)^d from 0, with unit noise. The Laplacian preconditions GMRES."""
    x, first, second, weights = collocation(degree, low, high, 0.0)
    x, first, second, weights, d = x[1:-1], first[1:-1, 1:-1], second[1:-1, 1:-1], weights[1:-1], len(alpha)
    shape = (len(x),) * d
    velocity = np.tensordot(alpha, np.meshgrid(*[x] * d, indexing="ij"), 1) + np.reshape(drift, (d,) + (1,) * d)
    rates, modes = np.linalg.eig(0.5 * second)
    to_modes = np.linalg.inv(modes)

    def along(matrix, values, axis):
        return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)

    def generate(values):
        values = values.reshape(shape)
        return sum(0.5 * along(second, values, k) + velocity[k] * along(first, values, k) for k in range(d)).ravel()

    def solve_poisson(values):
        values = reduce(lambda values, k: along(to_modes, values, k), range(d), values.reshape(shape))
        values = values / reduce(np.add.outer, [rates] * d)
        return reduce(lambda values, k: along(modes, values, k), range(d), values).real.ravel()

    size = len(x) ** d
    operator = LinearOperator((size, size), lambda values: generate(solve_poisson(values)))
    solution, failure = gmres(operator, -np.ones(size), rtol=1e-8, restart=200, maxiter=5)
    assert not failure
    return reduce(lambda values, _: values @ weights, range(d), solve_poisson(solution).reshape(shape))
