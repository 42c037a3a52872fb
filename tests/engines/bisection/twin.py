"""A path built from its Schauder coefficients by textbook Gaussian conditioning. It shares no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp


def transition(process, start, end):
    """(flow, offset, covariance) from `start` to `end`, from the equations for the moments."""
    d = process.dimension

    def at(name, t):
        value = getattr(process, name, 0.0)
        return np.asarray(value(t) if callable(value) else value, dtype=float)

    def matrix(value):
        return value if value.ndim == 2 else np.diag(np.broadcast_to(value, d))

    def slope(t, moments):
        alpha, sigma, drift = matrix(at("alpha", t)), matrix(at("sigma", t)), at("drift", t)
        if hasattr(process, "rate"):
            alpha = -matrix(at("rate", t))
            drift = -alpha @ np.broadcast_to(at("mean", t), d)
        if hasattr(process, "order"):
            alpha, sigma = np.eye(d, k=1), sigma[:, -1:]
        change = alpha @ moments.reshape(d, -1)
        change[:, d] += drift
        change[:, d + 1 :] += change[:, d + 1 :].T + sigma @ sigma.T
        return change.ravel()

    solution = solve_ivp(slope, (start, end), np.eye(d, 2 * d + 1).ravel(), "DOP853", rtol=1e-12, atol=1e-18)
    moments = solution.y[:, -1].reshape(d, -1)
    return moments[:, :d], moments[:, d], moments[:, d + 1 :]


def midpoint_law(process, start, end, left, right):
    """The mean and the covariance of the midpoint, given the states at both ends (which may be rows of many)."""
    middle = 0.5 * (start + end)
    (flow, offset, covariance), (onward, shift, noise) = (
        transition(process, *half) for half in ((start, middle), (middle, end))
    )
    prior = left @ flow.T + offset
    gain = np.linalg.solve(onward @ covariance @ onward.T + noise, onward @ covariance).T
    return prior + (right - prior @ onward.T - shift) @ gain.T, covariance - gain @ onward @ covariance


def construct(process, horizon, coefficients):
    """The states at even times, from coefficients of shape (2^depth, d) in the order (0,0), (1,0), (2,0), (2,1)..."""
    count, rows = len(coefficients), iter(coefficients)
    times, states = np.linspace(0, horizon, count + 1), np.empty((count + 1, process.dimension))
    flow, offset, covariance = transition(process, 0.0, horizon)
    states[0] = process.x0
    states[-1] = flow @ states[0] + offset + np.linalg.cholesky(covariance) @ next(rows)
    for left, middle, right in _splits(count):
        mean, covariance = midpoint_law(process, times[left], times[right], states[left], states[right])
        states[middle] = mean + np.linalg.cholesky(covariance) @ next(rows)
    return states


def wiener_coefficients(states, horizon):
    """The coefficients of a standard Wiener path, by Lévy's construction."""
    count = len(states) - 1
    bumps = [
        (states[middle] - 0.5 * (states[left] + states[right])) / np.sqrt(0.25 * horizon * (right - left) / count)
        for left, middle, right in _splits(count)
    ]
    return np.array([(states[-1] - states[0]) / np.sqrt(horizon), *bumps])


def fill_bridges(process, start, end, left, right, depth, count, generator):
    """The times and `count` bridges between two states, with shape (2^depth + 1, count, d)."""
    times, states = np.linspace(start, end, 2**depth + 1), np.empty((2**depth + 1, count, process.dimension))
    states[0], states[-1] = left, right
    for first, middle, last in _splits(2**depth):
        mean, covariance = midpoint_law(process, times[first], times[last], states[first], states[last])
        variances, axes = np.linalg.eigh(covariance)  # Those of smooth components can be below rounding.
        states[middle] = mean + generator.standard_normal(mean.shape) @ (axes * np.sqrt(np.maximum(variances, 0))).T
    return times, states


def _splits(count):
    step = count
    while step > 1:
        yield from ((left, left + step // 2, left + step) for left in range(0, count, step))
        step //= 2
