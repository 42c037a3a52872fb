"""Diffusions whose passages are known by other means, and what the tests of thinning share."""

import math
from typing import Any, NamedTuple

import numpy as np

import fpt

POSITIVE = (0.0, math.inf)


class KnownLaw(NamedTuple):
    """P(T ≤ t) at some times, from transforms and spectral solvers outside this package."""

    process: Any
    boundary: Any
    times: list
    cdf: list


LAWS = {
    "gbm": KnownLaw(
        fpt.GeometricBrownian(0.2, 0.3, 1.0),
        1.5,
        [0.25, 1.0, 3.0, 10.0],
        [0.013434934, 0.326634456, 0.735340355, 0.965551187],
    ),
    "cir_feller": KnownLaw(
        fpt.CIR(2.0, 1.0, 1.0, 0.5), 1.5, [0.25, 1.0, 2.0, 5.0], [0.041723534, 0.419209321, 0.719009722, 0.968303412]
    ),
    "cir_nofeller": KnownLaw(
        fpt.CIR(1.0, 0.25, 1.0, 0.2), 1.0, [0.25, 1.0, 4.0, 15.0], [0.012150951, 0.125824588, 0.397830174, 0.841766022]
    ),
    "cir_zero": KnownLaw(
        fpt.CIR(1.0, 0.25, 1.0, 0.5), 0.0, [0.2, 0.5, 1.5, 4.0], [0.002651039, 0.079115048, 0.448502389, 0.846825687]
    ),
    "bessel": KnownLaw(
        fpt.Diffusion(lambda t, x: 1 / x, 1.0, 0.5, POSITIVE),
        2.0,
        [0.25, 0.5, 1.0, 3.0],
        [0.010796891, 0.133951606, 0.484780439, 0.955531501],
    ),
    "double_well": KnownLaw(
        fpt.Diffusion(lambda t, x: x - x**3, 0.7, -1.0),
        1.0,
        [1.0, 3.0, 10.0, 40.0],
        [0.004111803, 0.102686021, 0.473122845, 0.947551284],
    ),
    "sine_drift": KnownLaw(
        fpt.Diffusion(lambda t, x: 2 + np.sin(x), 1.0, 0.0),
        2.0,
        [0.25, 0.5, 1.0, 2.0],
        [0.005942663, 0.217637282, 0.776077669, 0.981290867],
    ),
    "logistic": KnownLaw(
        fpt.Diffusion(lambda t, x: x * (1 - x), lambda t, x: 0.4 * x, 0.1, POSITIVE),
        0.8,
        [1.5, 3.0, 5.0, 9.0],
        [0.010214574, 0.37476903, 0.855597724, 0.995911735],
    ),
    "moving_barrier": KnownLaw(
        fpt.Diffusion(lambda t, x: x - x**3, 0.8, -1.0),
        lambda t: 0.5 + 0.4 * np.sin(2 * t),
        [1.0, 2.0, 4.0, 8.0],
        [0.017912619, 0.188257988, 0.378689128, 0.674238204],
    ),
    "resonance": KnownLaw(
        fpt.Diffusion(lambda t, x: x - x**3 + 0.3 * np.sin(0.5 * t), 0.5, -1.0),
        1.0,
        [3.0, 6.0, 15.0, 30.0],
        [0.057402726, 0.318418405, 0.448318306, 0.760284531],
    ),
    "reflected_wiener": KnownLaw(
        fpt.Reflected(fpt.Wiener(0.5, x0=0.25), lower=0.0),
        1.5,
        [0.25, 0.5, 1.0, 3.0],
        [0.023370259, 0.156574489, 0.45701101, 0.920188174],
    ),
    "reflected_ou": KnownLaw(
        fpt.Reflected(fpt.OrnsteinUhlenbeck(1.0, 1.0), lower=-0.5),
        1.0,
        [0.25, 1.0, 2.0, 6.0],
        [0.029607955, 0.26490122, 0.499775413, 0.892843814],
    ),
    "resetting": KnownLaw(
        fpt.Resetting(fpt.Diffusion(0.0, 1.0, 0.0), 1.0),
        1.0,
        [0.25, 1.0, 3.0, 10.0],
        [0.040255444, 0.288005963, 0.627374248, 0.957136245],
    ),
    "ruin_brownian": KnownLaw(
        fpt.WithJumps(fpt.Diffusion(1.5, 1.0, 3.0), 1.0, np.log), 0.0, [2.0, 10.0], [0.13009477, 0.288369011]
    ),
}


def thinned(process, boundary, horizon, n, rng=1, **options):
    return fpt.first_passage(process, boundary, horizon, n, method="thinning", rng=rng, n_jobs=1, **options)


def mean_by_quadrature(drift, sigma, x0, wall, level, cells=400_000):
    """The mean time up to a level, above a reflecting wall, from the scale and speed densities."""
    width = (level - wall) / cells
    x = wall + width * (np.arange(cells) + 0.5)
    variance = sigma(0.0, x) ** 2 + 0 * x
    falls = 2 * width * drift(0.0, x) / variance
    scale = np.exp(0.5 * falls - np.cumsum(falls))
    masses = 2 * width / (variance * scale)
    return width * np.sum((scale * (np.cumsum(masses) - 0.5 * masses))[x > x0])
