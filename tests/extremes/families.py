"""Seeded families of passage problems with closed forms. They say nothing of how a problem is solved.

A problem is drawn as a shape, in which the noise and one length are 1, and is then given units of length and of time.
An ordinary problem has a moderate shape and units from 1e-3 to 1e3. In an extreme one each of them spans up to twelve
orders of magnitude.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

import fpt
from boundaries import Between, Lower, Upper
from tests.extremes.sweep import log_uniform

RARE_PROBABILITIES = (1e-30, 1e-4)
# Most plain problems have a probability that a few thousand paths can tell from 0 and from 1.
TELLING_PROBABILITIES = (0.01, 0.99)
TELLING_SHARE = 0.75
# A mean-reverting path takes about exp(z²) relaxation times to climb to z, in units of sigma / √rate.
HIGHEST_CLIMB = 2.2


@dataclass(frozen=True)
class Known:
    """`exact` is the probability that the process leaves through `face` by the horizon."""

    process: fpt.GaussMarkov
    boundary: Any
    horizon: float
    face: str
    exact: float
    ordinary: bool

    @property
    def label(self):
        return f"{self.process!r}, {self.boundary!r}, horizon={self.horizon!r}, face={self.face!r}"


def level_probability(gap, drift, horizon):
    """That a standard Wiener process with this drift rises by `gap` by the horizon."""
    if math.isinf(horizon):
        return math.exp(min(2 * drift * gap, 0.0))
    return _image(gap, gap, drift, horizon)


def corridor_probability(below, above, drift, horizon):
    """That it rises by `above` by the horizon, and before it falls by `below`."""
    width = below + above
    if horizon < width**2:
        distances = 2 * width * np.arange(8) + above
        return math.fsum(
            _image(above, near, drift, horizon) - _image(above, near + 2 * below, drift, horizon) for near in distances
        )
    rate = 2 * abs(drift)
    ever = math.expm1(-rate * below) / math.expm1(-rate * width) if drift else below / width
    ever *= math.exp(min(2 * drift * above, 0.0))
    waves = np.pi * np.arange(1, 8) / width
    decays = 0.5 * (drift**2 + waves**2)
    return ever - float(
        np.sum(waves / width * np.sin(waves * above) / decays * np.exp(drift * above - decays * horizon))
    )


def _image(gap, distance, drift, horizon):
    """The passage of an image at `distance`, weighted for the drift toward a level at `gap`."""
    speed, root = abs(drift), math.sqrt(horizon)
    direct = drift * gap - speed * distance + special.log_ndtr((speed * horizon - distance) / root)
    # The two huge exponents of the reflected term are joined before they are rounded.
    exponent = -((gap - drift * horizon) ** 2 + (distance - gap) * (distance + gap)) / (2 * horizon)
    reflected = 0.5 * special.erfcx((speed * horizon + distance) / (root * math.sqrt(2))) * math.exp(exponent)
    return float(math.exp(direct) + reflected)


def exit_probability(start, below, above):
    """That dX = −X dt + dW rises by `above` before it falls by `below`, from its scale function."""
    peak = max((start - below) ** 2, (start + above) ** 2)
    lower, upper = _scale_increase(start, -below, peak), _scale_increase(start, above, peak)
    return lower / (lower + upper)


def _scale_increase(start, step, peak):
    """The integral of exp(z² − peak) between `start` and `start + step`."""
    if abs(step) * (1 + abs(start) + abs(step)) < 2:
        nodes, weights = np.polynomial.legendre.leggauss(24)
        return 0.5 * abs(step) * float(weights @ np.exp((start + 0.5 * step * (nodes + 1)) ** 2 - peak))
    ends = np.array([start, start + step])
    return float(abs(np.diff(np.exp(ends**2 - peak) * special.dawsn(ends))[0]))


class _Units:
    """Gives a shape its units, its origin and its direction. The shape's face of interest is the one above."""

    def __init__(self, rng, ordinary):
        self._rng, self.ordinary = rng, ordinary
        self.length, self.time = self.draw((1e-3, 1e3), (1e-6, 1e6)), self.draw((1e-3, 1e3), (1e-6, 1e6))
        self.sigma = self.length / math.sqrt(self.time)
        self.sign = self.either(-1.0, 1.0)
        self.face = "upper" if self.sign > 0 else "lower"
        self.x0 = self.either(0.0, self.length * float(rng.uniform(-3, 3)))

    def draw(self, ordinary, extreme):
        return log_uniform(self._rng, *(ordinary if self.ordinary else extreme))

    def either(self, first, second):
        return first if self._rng.random() < 0.5 else second

    def place(self, height):
        return self.x0 + self.sign * self.length * height

    def level(self, gap):
        return (Upper if self.sign > 0 else Lower)(self.place(gap))

    def corridor(self, below, above):
        return Between(*sorted([self.place(-below), self.place(above)]))

    def wiener(self, drift):
        return fpt.Wiener(self.sign * drift * self.length / self.time, self.sigma, self.x0)

    def reverting(self, start):
        return fpt.OrnsteinUhlenbeck(1 / self.time, self.sigma, self.place(-start), self.x0)

    def known(self, process, boundary, horizon, exact):
        return Known(process, boundary, horizon * self.time, self.face, min(exact, 1.0), self.ordinary)


def wiener_to_a_level(units, has_horizon):
    drift = units.either(-1, 1) * units.draw((0.05, 20), (1e-6, 1e6))
    horizon = units.draw((0.01, 100), (1e-6, 1e6)) if has_horizon else math.inf
    return units.known(units.wiener(drift), units.level(1.0), horizon, level_probability(1.0, drift, horizon))


def wiener_in_a_corridor(units, has_horizon):
    drift = units.either(-1, 1) * units.draw((0.05, 20), (1e-6, 1e6))
    below = units.draw((0.005, 20), (1e-6, 1e6))
    horizon = units.draw((0.01, 100), (1e-6, 1e12)) if has_horizon else math.inf
    exact = corridor_probability(below, 1.0, drift, horizon)
    return units.known(units.wiener(drift), units.corridor(below, 1.0), horizon, exact)


def ornstein_uhlenbeck_exit(units, has_horizon):
    """With a horizon the level is the mean, where a change of time gives the law."""
    above = units.draw((0.05, 6), (1e-9, 1e3))
    if has_horizon:
        horizon = units.draw((0.01, 20), (1e-10, 1e2))
        exact = float(special.erfc(above / math.sqrt(math.expm1(2 * horizon))))
        return units.known(units.reverting(-above), units.level(above), horizon, exact)
    start = units.either(-1, 1) * units.draw((0.05, 3), (1e-9, 1e3))
    below = above * units.draw((0.05, 20), (1e-3, 1e3))
    if min(below - start, start + above) > HIGHEST_CLIMB:
        return None
    exact = exit_probability(start, below, above)
    return units.known(units.reverting(start), units.corridor(below, above), math.inf, exact)


FAMILIES = (wiener_to_a_level, wiener_in_a_corridor, ornstein_uhlenbeck_exit)


def known_problems(count, seed, *, rare=False, families=FAMILIES):
    """`count` problems that take turns among the families, with and without a horizon, ordinary and extreme.

    With `rare`, each probability lies within RARE_PROBABILITIES. A longer list starts with the shorter one.
    """
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        turn, family = divmod(index, len(families))
        if rare:
            low, high = RARE_PROBABILITIES
        elif rng.random() < TELLING_SHARE:
            low, high = TELLING_PROBABILITIES
        else:
            low, high = 0.0, 1.0
        problem = None
        while problem is None or not low <= problem.exact <= high:
            problem = families[family](_Units(rng, ordinary=turn % 4 < 2), has_horizon=turn % 2 == 0)
        yield problem
