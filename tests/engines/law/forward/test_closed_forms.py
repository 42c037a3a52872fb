"""Odd diffusions with laws in closed form: images of a Wiener process, and those of Bessel's family that reach 0."""

import math

import numpy as np
import pytest
from scipy import special, stats

import fpt
from boundaries import Lower
from fpt import Diffusion, GeometricBrownian
from tests.engines.law.forward.known_diffusions import HALF_LINE


def wiener(drift, level, sigma=1.0, factor=1.0):
    def cdf(t):
        direct, mirrored = ((side * drift * t - level) / (sigma * np.sqrt(t)) for side in (1, -1))
        return factor * (stats.norm.cdf(direct) + np.exp(2 * drift * level / sigma**2 + stats.norm.logcdf(mirrored)))

    return cdf


def power_noise(power):
    process = Diffusion(0.0, lambda t, x: 0.6 * x**power, 1.0, HALF_LINE)
    return process, Lower(0.0), 20, lambda t: special.gammaincc(0.5 / (1 - power), 0.5 / (0.6 * (1 - power)) ** 2 / t)


def bessel(dimension):
    process = Diffusion(lambda t, x: (dimension - 1) / (2 * x), 1.0, 1.0, HALF_LINE)
    return process, Lower(0.0), 50, lambda t: special.gammaincc(1 - dimension / 2, 0.5 / t)


def sinh_of_wiener(drift):
    return Diffusion(lambda t, x: 0.5 * x + drift * np.hypot(1, x), lambda t, x: np.hypot(1, x), 0.0)


def in_units(length, time):
    process = Diffusion(lambda t, x: length / time * np.tanh(x / length), length / math.sqrt(time), 0.0)
    return process, 2 * length, 30 * time, lambda t: wiener(1, 2, factor=math.cosh(2) / math.exp(2))(t / time)


CASES = {
    **{f"noise x^{power}": power_noise(power) for power in (-1, 0.25, 0.5, 0.75)},
    **{f"Bessel {dimension}": bessel(dimension) for dimension in (-2, 0.5, 1.8)},
    "sinh": (sinh_of_wiener(0.3), math.sinh(2), 100, wiener(0.3, 2)),
    "logistic": (
        Diffusion(lambda t, x: x * (1 - x) * (0.7 - x), lambda t, x: x * (1 - x), 0.5, (0, 1)),
        special.expit(2),
        60,
        wiener(0.2, 2),
    ),
    "arc tangent": (
        Diffusion(lambda t, x: -np.sin(x) * np.cos(x) ** 3, lambda t, x: np.cos(x) ** 2, 0.0, (-np.pi / 2, np.pi / 2)),
        math.atan(2),
        1000,
        wiener(0, 2),
    ),
    "hyperbolic": (
        Diffusion(lambda t, x: 1 / np.tanh(x), 1.0, 2.0, HALF_LINE),
        1.0,
        50,
        wiener(1, 1, factor=math.sinh(1) / math.sinh(2) / math.e),
    ),
    "bridge": (Diffusion(lambda t, x: -x / (1 - t), 1.0, 0.0), 0.7, 0.999, lambda t: wiener(-0.7, 0.7)(t / (1 - t))),
    "falling level": (
        GeometricBrownian(0.05, 0.4, 100.0),
        lambda t: 130 * np.exp(-0.1 * t),
        30,
        wiener(0.07, math.log(1.3), 0.4),
    ),
    "wild growth": (GeometricBrownian(0.1, 2.0, 1.0), 5.0, 30, wiener(-1.9, math.log(5), 2)),
    "calm growth": (GeometricBrownian(0.05, 0.002, 1.0), 1.5, 9, wiener(0.05 - 2e-6, math.log(1.5), 0.002)),
    "tiny units": in_units(1e-20, 1e-15),
    "huge units": in_units(1e20, 1e12),
}


@pytest.mark.parametrize("name", CASES)
def test_the_stated_error_covers_the_true_one(name):
    process, boundary, horizon, cdf = CASES[name]
    law, times = fpt.passage_law(process, boundary, horizon), horizon * np.linspace(0.003, 1, 300)
    assert law.error <= 1e-8
    assert law.cdf(times) == pytest.approx(cdf(times), abs=law.error, rel=0)


@pytest.mark.slow
def test_paths_that_escape_beyond_the_floats_are_no_explosion():
    law = fpt.passage_law(sinh_of_wiener(-0.1), math.sinh(1), math.inf)
    assert law.probability() == pytest.approx(math.exp(-0.2), abs=1e-8)
