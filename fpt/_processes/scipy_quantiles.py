"""Quantile functions for the SciPy distributions that have no formula for theirs.

SciPy then solves for each value, which takes milliseconds and may fail in a tail.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .._boundaries import Floats

# The error in probability that is asked of an inverse, and the most by which it may differ from SciPy's own CDF.
_RESOLUTION, _MOST_MISMATCH = 1e-12, 1e-7
_CHECKED_SHARES = np.array([1e-3, 0.1, 0.5, 0.9, 0.999])
_FAR_SHARES = np.array([2.0**-30, 1 - 2.0**-30])
# The probabilities of so many values are added up, or of the second number if those leave more than the resolution.
_FEW_VALUES, MOST_SUMMED_VALUES = 2**10, 2**21


def quantile_function(given: Any) -> Callable[[Floats], Any]:
    """That of a distribution of either style. Anything else is returned as it is."""
    own = getattr(given, "ppf", None) or getattr(given, "icdf", None) or given
    if own is given or not hasattr(given, "support"):
        return own
    from scipy import stats

    family, least = getattr(given, "dist", given), given.support()[0]
    if np.ndim(least):
        raise ValueError(f"the parameters of a distribution of sizes must be numbers, but have shape {np.shape(least)}")
    if math.isnan(least) or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return own
    has_formula = type(family)._ppf not in (stats.rv_continuous._ppf, stats.rv_discrete._ppf)
    if isinstance(family, stats.rv_discrete):
        return own if has_formula or math.isinf(least) else _SummedQuantiles(given)
    return own if has_formula and not _fails(own) else _inverse_of_density(given) or own


def _fails(quantile: Callable[[Floats], Floats]) -> bool:
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, RuntimeError, ArithmeticError):
        return not np.isfinite(quantile(_FAR_SHARES)).all()
    return True


def _inverse_of_density(distribution: Any) -> Callable[[Floats], Floats] | None:
    """SciPy's own interpolation of the inverse, unless it fails, or misses a part of the density."""
    from scipy.stats.sampling import NumericalInversePolynomial

    with warnings.catch_warnings(action="ignore"), suppress(ValueError, RuntimeError, ArithmeticError):
        center = float(distribution.ppf(0.5))
        inverse = NumericalInversePolynomial(distribution, center=center, u_resolution=_RESOLUTION, random_state=0)
        if np.abs(distribution.cdf(inverse.ppf(_CHECKED_SHARES)) - _CHECKED_SHARES).max() <= _MOST_MISMATCH:
            return inverse.ppf
    return None


class _SummedQuantiles:
    """For a discrete distribution with a least value."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self._least = distribution, float(distribution.support()[0])
        for count in (_FEW_VALUES, MOST_SUMMED_VALUES):
            self._totals = np.cumsum(distribution.pmf(self._least + np.arange(count)))
            if self._totals[-1] >= 1 - _RESOLUTION:
                self._totals[np.argmax(self._totals) :] = 1.0
                break

    def __call__(self, shares: Floats) -> Floats:
        from scipy import stats

        ranks = np.searchsorted(self._totals, shares)
        is_beyond = ranks == len(self._totals)
        if not is_beyond.any():
            return np.asarray(self._least + ranks, float)
        if type(getattr(self._distribution, "dist", self._distribution))._cdf is stats.rv_discrete._cdf:
            raise ValueError(
                f"SciPy has no formula for the CDF of this distribution, whose tail goes beyond {MOST_SUMMED_VALUES:,} "
                "values. Pass a quantile function."
            )
        return np.where(is_beyond, self._distribution.ppf(np.where(is_beyond, shares, 0.5)), self._least + ranks)
