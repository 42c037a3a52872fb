"""The density between flat bounds as textbooks give it, with many terms, and means of it by SciPy's quadrature."""

import numpy as np
from scipy import integrate

_TERMS = np.arange(-40, 41)


def log_density(t, is_upper, drift, lower, upper, start=0.0, sigma=1.0):
    """For one decision time. It cancels for a start within 1e-6 of a bound."""
    width = (upper - lower) / sigma
    gap, push = ((upper - start) / sigma, drift / sigma) if is_upper else ((start - lower) / sigma, -drift / sigma)
    tilt = push * gap - 0.5 * push**2 * t
    if t < 0.2 * width**2:
        images = gap + 2 * _TERMS * width
        total = np.sum(images * np.exp((gap**2 - images**2) / (2 * t)))
        return tilt - gap**2 / (2 * t) + np.log(total) - 0.5 * np.log(2 * np.pi * t**3)
    k, decay = _TERMS[_TERMS > 0], np.pi**2 * t / (2 * width**2)
    total = np.sum(k * np.exp((1 - k**2) * decay) * np.sin(k * np.pi * gap / width))
    return tilt - decay + np.log(total * np.pi / width**2)


def upper_probability(drift, lower, upper, start=0.0, sigma=1.0, leak=0.0):
    """By the scale function."""

    def slope(x):
        return np.exp((leak * x**2 - 2 * drift * x) / sigma**2)

    below, above = (
        integrate.quad(slope, *ends, epsabs=0, epsrel=1e-12)[0] for ends in ((lower, start), (start, upper))
    )
    return below / (below + above)
