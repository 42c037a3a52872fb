"""Cells that are not Gaussian, with their known rates and CVs, and a rate that shares no code with the package."""

import math

import numpy as np
from scipy import stats
from scipy.integrate import quad, solve_ivp
from scipy.signal import lfilter

from boundaries import Sampled
from fpt.neuro import EIF, LIF, QIF, PoissonInput

# These two are from the integrals of the scale and the speed.
EXPONENTIAL = {
    "tau": 0.02,
    "threshold": -30,
    "reset": -60,
    "drive": -55,
    "sigma": 6,
    "refractory": 0.002,
    "onset": -50,
    "sharpness": 2,
}
EXPONENTIAL_RATE, EXPONENTIAL_CV = 4.9410988274777665, 0.8521038704550727
QUADRATIC = {"tau": 0.01, "threshold": 10, "reset": -10, "drive": 1, "sigma": 0.5}
QUADRATIC_RATE, QUADRATIC_CV = 34.072025414509994, 0.18205254364536444
# This one is from the cumulants of a transform in Kummer's functions.
SHOT_NOISE = {
    "tau": 0.02,
    "threshold": 10,
    "reset": 5,
    "drive": 0,
    "sigma": 0,
    "inputs": [PoissonInput(400, stats.expon())],
}
SHOT_NOISE_RATE, SHOT_NOISE_CV = 19.061442139133998, 0.9149485381864642

KNOWN_CELLS = {
    "eif": (EIF(**EXPONENTIAL), EXPONENTIAL_RATE, EXPONENTIAL_CV),
    "qif": (QIF(**QUADRATIC), QUADRATIC_RATE, QUADRATIC_CV),
    "shot noise": (LIF(**SHOT_NOISE), SHOT_NOISE_RATE, SHOT_NOISE_CV),
}


def recording(mean, deviation, memory, *, duration, spacing=1e-4, kind="step", is_even=True):
    """Noise whose samples are correlated over the time `memory`, if they are evenly spaced."""
    generator, count = np.random.default_rng(0), round(duration / spacing) + 1
    decay = math.exp(-spacing / memory) if memory else 0.0
    noise = lfilter([math.sqrt(1 - decay**2)], [1, -decay], generator.standard_normal(count))
    inner = np.arange(1, count - 1) * spacing if is_even else np.sort(generator.uniform(0, duration, count - 2))
    return Sampled(np.concatenate([[0], inner, [duration]]), mean + deviation * noise, kind)


def integrated_rate(cell):
    """The stationary density for a unit flux, integrated down from the threshold, in units of the distance to reset."""
    rise, name = cell.threshold - cell.reset, type(cell).__name__

    def drift(x):
        v = cell.reset + rise * x
        if name == "EIF":
            return (cell.drive - v + cell.sharpness * math.exp((v - cell.onset) / cell.sharpness)) / rise
        return (cell.drive + {"LIF": -v, "PIF": 0, "QIF": v * v}[name]) / rise

    diffusion, bottom = 0.5 * (cell.sigma / rise) ** 2, -1e3 if cell.floor is None else (cell.floor - cell.reset) / rise
    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-18}
    state = [0.0, 0.0]
    for flux, span in ((1.0, (1.0, 0.0)), (0.0, (0.0, bottom))):
        if span[0] > span[1]:
            solution = solve_ivp(
                lambda x, y, j=flux: [(drift(x) * y[0] - j) / diffusion, -y[0]], span, state, **options
            )
            assert solution.success
            state = solution.y[:, -1]
    return 1 / (cell.refractory + cell.tau * state[1])


def shot_noise_rate(tau, rate, size, threshold, reset):
    """Richardson and Swarbrick's integral, for inputs of exponential size and potentials measured from the drive."""

    def integrand(s):
        log_weight = tau * rate * math.log1p(-s)
        return (math.exp(log_weight + s * threshold / size) / (1 - s) - math.exp(log_weight + s * reset / size)) / s

    return 1 / (tau * quad(integrand, 0, 1, epsabs=0, epsrel=1e-11, limit=200)[0])
