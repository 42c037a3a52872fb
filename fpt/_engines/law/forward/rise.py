"""The earliest part of the law, which is too faint to solve for, from the form that it has as the time tends to 0."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial, chebyshev

from ...._boundaries import Floats
from ..law_records import PIECE, STEEP

# The fit reaches from the first clear time to at most this multiple of it, and to where the density peaks.
_LONGEST_FIT = 2.5
_SHARES = 0.5 + 0.5 * chebyshev.chebpts2(25)
_DEGREE = 4
# A fit is trusted if one of a lower degree agrees with it to this share of the logarithm.
_TRUSTED = 1e-4


def rise_before(
    first: float, log_pdf: Callable[[Floats], Floats], last: float, times: Floats
) -> tuple[np.ndarray, bool] | None:
    """A piece for the times before `first`, from the densities up to `last`, and whether it is accurate at some times.

    The density starts as exp(−c / t) / t^(3/2) times a power series, so t · log(t^(3/2) · density) is smooth at 0.
    """
    shares = 1 + (min(last / first, _LONGEST_FIT) - 1) * _SHARES
    reach = shares[int(log_pdf(first * shares).argmax())] - 1
    shares = 1 + reach * _SHARES
    smooth = shares * (log_pdf(first * shares) + 1.5 * np.log(shares) + math.log(first))
    if not (reach > 0 and np.isfinite(smooth).all()):
        return None
    fits = [Polynomial.fit(shares, smooth, degree).convert() for degree in range(_DEGREE, 1, -1)]
    asked = times / first
    gaps = [np.abs(fits[k](asked) / fits[k + 1](asked) - 1).max() for k in range(len(fits) - 1)]
    best = fits[int(np.argmin(gaps))] if min(gaps) < 1 else fits[-1]
    if not (best(np.append(asked, 0.0)) < best(1.0) * np.append(asked, 0.0)).all():
        best = Polynomial.fit(shares[:4], smooth[:4], 1).convert()
    piece, powers = np.zeros(1, PIECE), best(Polynomial([0.5, 0.5]) ** 2).coef
    piece["kind"], piece["width"], piece["log_mass"] = STEEP, first, 0.0
    piece["curve"][0, 0, : len(powers)] = powers
    return piece, bool(min(gaps) < _TRUSTED)
