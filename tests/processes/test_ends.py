"""Feller's classification, against the textbook's for processes whose ends are known."""

import math

import numpy as np
import pytest

from fpt import CIR, Diffusion, GeometricBrownian
from fpt._processes.ends import end_of

HALF_LINE = (0, math.inf)


def bessel(dimension):
    return Diffusion(lambda t, x: (dimension - 1) / (2 * x), 1.0, 1.0, HALF_LINE)


def power_noise(power, drift=0.0):
    return Diffusion(drift, lambda t, x: x**power, 2.0, HALF_LINE)


def wright_fisher(mutation):
    return Diffusion(lambda t, x: mutation * (1 - 2 * x), lambda t, x: np.sqrt(x * (1 - x)), 0.2, (0, 1))


ENDS = {
    "square root, Feller's condition": (CIR(2, 1, 1, 0.5), 0, "entrance", "unreached"),
    "square root, on the borderline": (CIR(1, 0.5, 1, 50.0), 0, "entrance", "unreached"),
    "square root, reflecting": (CIR(1, 0.25, 1, 0.0), 0, "regular", "reflects"),
    "square root, no inflow": (CIR(1, 0, 1, 0.5), 0, "exit", "absorbs"),
    "square root, at infinity": (CIR(1, 0.25, 1, 0.5), 1, "natural", "unreached"),
    "square root, in small units": (CIR(70, 2e-7, 0.05, 0.0), 0, "regular", "reflects"),
    "root that cancels": (Diffusion(0.1, lambda t, x: np.sqrt(1 - np.exp(-x)), 1, HALF_LINE), 0, "regular", "reflects"),
    "geometric": (GeometricBrownian(-1, 0.3, 1), 0, "natural", "unreached"),
    "Bessel 3": (bessel(3), 0, "entrance", "unreached"),
    "Bessel 2": (bessel(2), 0, "entrance", "unreached"),
    "Bessel 1.5": (bessel(1.5), 0, "regular", "reflects"),
    "Bessel 1": (bessel(1), 0, "regular", "undefined"),
    "Bessel -1": (bessel(-1), 0, "exit", "absorbs"),
    "power 1/4": (power_noise(0.25), 0, "regular", "absorbs"),
    "power 1/4, pushed": (power_noise(0.25, 1.0), 0, "regular", "reflects"),
    "power 3/4": (power_noise(0.75), 0, "exit", "absorbs"),
    "power 3/4, pushed": (power_noise(0.75, 0.01), 0, "entrance", "unreached"),
    "power 2, at infinity": (power_noise(2.0), 1, "entrance", "unreached"),
    "fixation": (wright_fisher(0.0), 1, "exit", "absorbs"),
    "weak mutation": (wright_fisher(0.1), 1, "regular", "reflects"),
    "strong mutation": (wright_fisher(1.0), 1, "entrance", "unreached"),
    "Wiener": (Diffusion(0.0, 1.0, 0.0), 1, "natural", "unreached"),
    "unstable": (Diffusion(lambda t, x: x, 1.0, 0.0), 1, "natural", "unreached"),
    "quadratic, above": (Diffusion(lambda t, x: 1 + x**2, 1.0, 0.0), 1, "exit", "explodes"),
    "quadratic, below": (Diffusion(lambda t, x: 1 + x**2, 1.0, 0.0), 0, "entrance", "unreached"),
    "exponential": (Diffusion(lambda t, x: np.exp((x + 50) / 2), 1.0, -60.0), 1, "exit", "explodes"),
}


@pytest.mark.parametrize("name", ENDS)
def test_end_is_classified(name):
    process, side, kind, behaviour = ENDS[name]
    end = end_of(process, side)
    assert (end.kind, end.behaviour) == (kind, behaviour)


@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1e12, 1e30])
@pytest.mark.parametrize("name", ENDS)
def test_the_class_does_not_depend_on_the_units_or_the_start(name, unit):
    process, side, kind, behaviour = ENDS[name]
    lower, upper = process.domain
    for start in (process.x0, process.domain[side] if math.isfinite(process.domain[side]) else 0.0):
        scaled = Diffusion(
            lambda t, x: 1e6 * unit * process._drift_at(0.0, x / unit),
            lambda t, x: 1e3 * unit * process._sigma_at(0.0, x / unit),
            start * unit,
            (lower * unit, upper * unit),
        )
        end = end_of(scaled, side)
        assert (end.kind, end.behaviour) == (kind, behaviour)
