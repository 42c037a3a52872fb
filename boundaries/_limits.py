"""The value of a formula at a time where it reads 0/0 or 0 · inf, from its values nearby."""

import numpy as np
from numpy.polynomial import chebyshev

from ._precision import SINGLE_ROUNDING, Probe, is_float32
from ._values import Floats

# Distances that close in on time 0, and on any other time as shares of it.
_FROM_ZERO = 2.0 ** -np.arange(40, 161, 20)
_FROM_LATER = 2.0 ** -np.arange(16, 49, 4)
# Values have settled once a step changes them by this share of their size, or of the first step.
_SETTLED_SIZE, _SETTLED_STEP = 1e-6, 1e-3

_DEGREE = 8
_NODES = 0.5 + 0.5 * chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_RADII = 2.0 ** np.arange(10, -41, -1)
_UNROUND = 0.7  # At a power of two, a formula may be exact by luck.
# As shares of a radius: where a polynomial must fit, then where it may differ by no more than cancellation explains.
_CHECKS = np.concatenate([np.linspace(0.15, 1.0, 8), _UNROUND * 4.0 ** -np.arange(2, 31), [2.0**-200]])
# Margins for the rounding of the fit, as shares of the function's size, in double precision and in single.
_MISFIT, _SINGLE_MISFIT = 1e-12, 8 * SINGLE_ROUNDING
# Below this share of the radius, cancellation may magnify the rounding. It matters once it does so this many times.
_START_OF_CANCELLATION, _HARMLESS_GROWTH = 0.1, 100


def limit_at(probe: Probe, time: float) -> Floats | None:
    """The limit from the right or, where the function ends, from the left. None at a pole, or within a gap."""
    sides = [_FROM_ZERO] if time == 0 else [time * (1 + _FROM_LATER), time * (1 - _FROM_LATER)]
    for times in sides:
        values = probe(np.asarray(times, np.float64))
        if not np.isnan(values[-3:]).all():
            return _settled(values)
    return None


def _settled(values: Floats) -> Floats | None:
    """The value on which a sequence closes in, before rounding takes over."""
    steps = np.nan_to_num(np.abs(np.diff(values, axis=0)), nan=np.inf, posinf=np.inf)
    best = steps.argmin(axis=0)[None]
    step, value = np.take_along_axis(steps, best, 0)[0], np.take_along_axis(values[1:], best, 0)[0]
    allowed = np.maximum(_SETTLED_SIZE * np.abs(value), _SETTLED_STEP * steps[0])
    if not np.all(np.isfinite(step) & (step <= allowed)):
        return None
    return np.where(np.abs(value) <= step, 0.0, value)


def cancellation_radius(probe: Probe) -> float:
    """Up to what time a formula that is 0/0 at time 0 is better given by `near_zero`. It is 0 for most.

    (1 − exp(−t)) / t loses its digits as t falls, and in floats ends at 0, not 1. That is told from a true change
    by its size, which is at most that of a rounding divided by t².
    """
    samples = probe(_UNROUND * _RADII)
    misfit = _SINGLE_MISFIT if is_float32(samples[np.isfinite(samples)]) else _MISFIT
    for radius in _RADII:
        times = radius * _CHECKS
        fitted = near_zero(probe, radius, times).reshape(len(times), -1)
        errors = np.abs(probe(times).reshape(fitted.shape) - fitted)
        rounding = misfit * np.abs(fitted).max(axis=0)
        explained = rounding * np.maximum(_START_OF_CANCELLATION / _CHECKS[:, None], 1.0) ** 2
        is_lost = explained > np.abs(fitted).max(axis=0)
        if np.isfinite(fitted).all() and np.all((errors <= explained) | is_lost):
            return 0.0 if np.all(errors <= _HARMLESS_GROWTH * rounding) else float(radius)
    return 0.0


def near_zero(probe: Probe, radius: float, times: Floats) -> Floats:
    """The polynomial through the function's values at points that keep clear of time 0."""
    values = probe(radius * _NODES)
    series = np.tensordot(_TO_SERIES, values - values[0], 1)
    return values[0] + np.moveaxis(chebyshev.chebval(2 * times / radius - 1, series), -1, 0)
