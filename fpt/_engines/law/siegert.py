"""The rate of a process that restarts at a constant level, by Siegert's integral, for many parameters at once.

Time is in relaxation times, and dX = (push − X) dt + sigma dW goes from −gap to 0. Its mean passage time is √π times
the integral of erfcx(x) from push / sigma to (push + gap) / sigma. docs/method.md explains how that is split.
"""

import math

import numpy as np

from ..._boundaries import Floats
from ..._numerics.polynomials import gauss_rule

# From here on, the terms below give the integral of erfcx to rounding: √π ∫ erfcx = log x + Σ term_k / x^(2k).
_ASYMPTOTIC = 30.0
_ASYMPTOTIC_TERMS = np.array([1 / 4, -3 / 16, 5 / 16, -105 / 128, 189 / 64])
_POWERS = 2 * np.arange(1, len(_ASYMPTOTIC_TERMS) + 1)
# Where the integrand has fallen by so many factors of e, the rest is below rounding.
_E_FOLDS = 40.0
# A level that is so many sigmas above the mean has a rate that underflows, for any gap and unit of time.
_OUT_OF_REACH = 50.0
# This rule integrates both parts to rounding, which tests/neuro/test_stationary_rate.py checks.
_FRACTIONS, _SHARES = gauss_rule(32)
_ENTRIES_AT_ONCE = 2**12


def renewal_rates(
    *, is_relaxing: bool, push: Floats, gap: Floats, sigma: Floats, time_unit: Floats, dead_time: Floats
) -> Floats:
    """One over the dead time plus the mean passage time, for vectors of one length. A gap may be infinite.

    If the process is not relaxing, dX = push dt + sigma dW. `dead_time` and the rates are in the unit of `time_unit`.
    """
    exponents, means = np.zeros(len(push)), np.full(len(push), math.inf)
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        if is_relaxing:
            reached = np.flatnonzero((push > -_OUT_OF_REACH * sigma) & (gap < math.inf))
            for first in range(0, len(reached), _ENTRIES_AT_ONCE):
                part = reached[first : first + _ENTRIES_AT_ONCE]
                exponents[part], means[part] = _mean_times(push[part], gap[part], sigma[part])
        else:
            np.divide(gap, push, out=means, where=push > 0)
        # The mean time may overflow while its inverse is still a float, so the exponential enters as two roots.
        roots = np.exp(-0.5 * exponents)
        is_finite = (roots > 0) & (means < math.inf)
        scaled = dead_time * roots * roots + time_unit * means
        return np.divide(roots, scaled, out=np.zeros(len(push)), where=is_finite) * roots


def _mean_times(push: Floats, gap: Floats, sigma: Floats) -> tuple[Floats, Floats]:
    """Exponents and factors, such that each mean time is factor · exp(exponent)."""
    height = np.maximum(-push, 0.0)  # Of the level above the mean.
    climb = np.minimum(height, gap)  # The part of the gap that lies above the mean, and the rest:
    rest, lead = gap - climb, np.maximum(push, 0.0)
    near = np.clip(_ASYMPTOTIC * sigma - lead, 0.0, rest)
    means = _far_below(lead + near, rest - near, sigma)
    some = near > 0
    means[some] += _near_below(lead[some] / sigma[some], near[some] / sigma[some])
    exponents, some = np.zeros(len(push)), climb > 0
    top = height[some] / sigma[some]
    exponents[some] = top**2
    means[some] = means[some] * np.exp(-exponents[some]) + _above(top, climb[some] / sigma[some])
    return exponents, means


def _far_below(start: Floats, width: Floats, sigma: Floats) -> Floats:
    """The time spent from `start` + `width` to `start` below the mean. With no noise it is the logarithm alone."""
    times, some = np.zeros(len(start)), width > 0
    start, width = start[some], width[some]
    ratios = width / start
    logs = np.where(ratios < math.inf, np.log1p(ratios), np.log(width) - np.log(start))
    corrections = (sigma[some] / start)[:, None] ** _POWERS * np.expm1(-logs[:, None] * _POWERS)
    times[some] = logs + (corrections * _ASYMPTOTIC_TERMS).sum(axis=1)
    return times


def _near_below(start: Floats, width: Floats) -> Floats:
    """√π ∫ erfcx(x) over a width from `start` ≥ 0, in the variable log(1 + x), where the integrand is nearly flat."""
    from scipy.special import erfcx

    span = np.log1p(width / (1 + start))
    x = start[:, None] + (1 + start[:, None]) * np.expm1(span[:, None] * _FRACTIONS)
    integrals: Floats = span * (erfcx(x) * (1 + x) * _SHARES).sum(axis=1)
    return math.sqrt(math.pi) * integrals


def _above(top: Floats, width: Floats) -> Floats:
    """√π exp(−top²) ∫ erfcx(−y) over a width down from `top` > 0."""
    from scipy.special import erfc

    reach = _E_FOLDS / (top + np.sqrt(np.maximum(top**2 - _E_FOLDS, 0.0)))
    span = np.minimum(width, reach)
    depths, tops = span[:, None] * _FRACTIONS, top[:, None]
    integrals: Floats = span * (np.exp(-depths * (2 * tops - depths)) * erfc(depths - tops) * _SHARES).sum(axis=1)
    return math.sqrt(math.pi) * integrals
