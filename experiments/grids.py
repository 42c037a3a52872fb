"""What users do today: compiled loops with exact steps, which look at the boundary only on a grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np

from tests.exact import gauss_panels

from .trials import RNG

# Gobet and Menozzi move the boundary inward by this many deviations of one step: −ζ(½) / √(2π).
SHIFT = 0.5825971579390107
_FAR = 1e100


@dataclass(frozen=True)
class Scalar:
    """dX = (drift(t) − rate X) dt + sigma dW from 0, between two levels."""

    horizon: float
    upper: Callable
    lower: Callable = lambda t: -_FAR
    rate: float = 0.0
    drift: Callable = lambda t: 0.0
    sigma: float = 1.0

    def sampler(self, step: float, *, shifted: bool = False, bridged: bool = False) -> Callable:
        """A function of n that returns passage times."""
        times = step * np.arange(round(self.horizon / step) + 1)
        flow = math.exp(-self.rate * step)
        mean_flow = -math.expm1(-self.rate * step) / self.rate if self.rate else step
        deviation = self.sigma * math.sqrt(mean_flow * (1 + flow) / 2)
        inward = shifted * SHIFT * self.sigma * math.sqrt(step)
        columns = self.drift(times - step / 2) * mean_flow, self.lower(times) + inward, self.upper(times) - inward
        table = np.column_stack([np.broadcast_to(column, times.shape) for column in columns])
        if bridged:
            variance = self.sigma**2 * step
            return lambda n: step * _bridge_tested(RNG, n, flow, deviation, variance, table)
        return lambda n: step * _on_the_grid(RNG, n, flow, deviation, table)


@numba.njit(cache=True)
def _on_the_grid(rng, n, flow, deviation, table):
    steps = np.full(n, np.inf)
    for path in range(n):
        x = 0.0
        for k in range(1, len(table)):
            x = flow * x + (table[k, 0] + deviation * rng.standard_normal())
            if x <= table[k, 1] or x >= table[k, 2]:
                steps[path] = k
                break
    return steps


@numba.njit(cache=True)
def _bridge_tested(rng, n, flow, deviation, variance, table):
    """Between two points inside, it tests a Brownian bridge against the chord of the upper level."""
    steps, steepness = np.full(n, np.inf), 2 / variance
    for path in range(n):
        x, gap = 0.0, table[0, 2]
        for k in range(1, len(table)):
            x = flow * x + (table[k, 0] + deviation * rng.standard_normal())
            exponent, gap = steepness * gap * (table[k, 2] - x), table[k, 2] - x
            if gap <= 0 or (exponent < 30 and rng.standard_exponential() > exponent):
                steps[path] = k
                break
    return steps


def ou_level_cdf(step: float, t: float, *, shifted: bool = False, bridged: bool = False) -> float:
    """What such a loop gives on average for P(T ≤ t), for dX = −X dt + dW and level 1. By quadrature, with no noise."""
    from scipy import sparse

    level, flow = 1 - shifted * SHIFT * math.sqrt(step), math.exp(-step)
    deviation = math.sqrt((1 - flow**2) / 2)
    edges = np.linspace(-5, level, math.ceil(6 / min(deviation, 0.25)) + 1)
    y, weights = gauss_panels(edges, 6)

    def survive(x):
        z = (y[:, None] - flow * x) / deviation
        density = np.where(np.abs(z) < 9, np.exp(-(z**2) / 2), 0) / (deviation * math.sqrt(2 * math.pi))
        return weights[:, None] * density * (-np.expm1(-2 * (1 - x) * (1 - y[:, None]) / step) if bridged else 1)

    mass, transition = survive(np.zeros(1)), sparse.csr_array(survive(y))
    for _ in range(round(t / step) - 1):
        mass = transition @ mass
    return 1 - float(mass.sum())


DISC, SQUARE, QUADRANT = range(3)


@numba.njit(cache=True)
def in_the_plane(rng, n, step, horizon, shape, start, correlation, inward):
    """Exit times of a Wiener process from the unit disc, the square (−1, 1)² or the positive quadrant."""
    times, deviation, rest = np.full(n, np.inf), math.sqrt(step), math.sqrt(1 - correlation**2)
    for path in range(n):
        x, y = start
        for k in range(1, round(horizon / step) + 1):
            first, second = deviation * rng.standard_normal(), deviation * rng.standard_normal()
            x, y = x + first, y + (correlation * first + rest * second)
            if shape == DISC:
                has_left = x * x + y * y >= (1 - inward) ** 2
            else:
                has_left = max(abs(x), abs(y)) >= 1 - inward if shape == SQUARE else min(x, y) <= inward
            if has_left:
                times[path] = k * step
                break
    return times


@numba.njit(cache=True)
def integrated(rng, n, step):
    """Exit times of an integrated Wiener process from (−1, 1)."""
    times, deviation = np.empty(n), math.sqrt(step)
    for path in range(n):
        x, velocity, k = 0.0, 0.0, 0
        while abs(x) < 1:
            kick = deviation * rng.standard_normal()
            x += step * (velocity + kick / 2 + deviation / math.sqrt(12) * rng.standard_normal())
            velocity, k = velocity + kick, k + 1
        times[path] = k * step
    return times
