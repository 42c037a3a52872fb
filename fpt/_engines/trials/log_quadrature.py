"""Many integrals at once, of positive functions that are known by their logarithms, to a relative accuracy."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON

# Gives the logarithm of each of some functions at a row of places between 0 and 1.
LogIntegrand = Callable[[Ints, Floats], Floats]

_ORDER = 14
# Lobatto's nodes hold the ends, so a narrow peak beside a cut is seen from both sides.
_NODES = np.concatenate([[-1.0], legendre.Legendre.basis(_ORDER - 1).deriv().roots().real, [1.0]])
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_MEAN_AND_TAIL = np.ascontiguousarray(_TO_SERIES[[0, -2, -1]].T)
# A function may have only a limit at an end.
_FRACTIONS = np.clip(0.5 + 0.5 * _NODES, 1e-14, 1 - 1e-14)
# A panel with a tail above this share of its mass may hold a spike, whose mass it far overstates.
_ROUGH_TAIL, _TRUST_IN_ROUGH = 0.1, 1e-4
_TAIL_POWER = 0.6  # A half, with a margin.
_MOST_HALVINGS = 60
# A function that is all noise would otherwise double its panels at every halving.
_MOST_PANELS = 256
_AT_ONCE = 2**11
# A round costs about the same for up to this many panels, so a few functions start on fine ones.
_FEWEST_PANELS = 16
_LOG_ROUNDING = 64 * EPSILON
_LEAST_LOG = -1e308


def smooth_tolerance(rtol: float) -> float:
    """The `tolerance` for a smooth function. The rule is exact to twice the degree of its last terms."""
    return rtol**_TAIL_POWER


def rough_tolerance(rtol: float) -> float:
    """The same for a function that may have a jump or a kink."""
    return math.sqrt(rtol * smooth_tolerance(rtol))


@np.errstate(divide="ignore")
def log_means(log_f: LogIntegrand, count: int, tolerance: float) -> Floats:
    """The logarithm of each function's integral from 0 to 1.

    A panel is halved until the last terms of its Legendre series are below `tolerance` times the whole integral.
    """
    logs = np.empty(count)
    for first in range(0, count, _AT_ONCE):
        logs[first : first + _AT_ONCE] = _log_means(log_f, first, min(_AT_ONCE, count - first), tolerance)
    return logs


def _log_means(log_f: LogIntegrand, first: int, count: int, tolerance: float) -> Floats:
    panels = max(_FEWEST_PANELS // count, 1)
    width = 1 / panels
    owners, starts = np.arange(count).repeat(panels), np.tile(np.arange(panels) * width, count)
    log_sums = np.full(count, -np.inf)
    for halving in range(_MOST_HALVINGS + 1):
        logs = log_f(first + owners, starts[:, None] + width * _FRACTIONS)
        # The scale starts afresh, since the halves of a panel may see far less of a peak than it did.
        scales = np.maximum(log_sums, _LEAST_LOG)
        np.maximum.at(scales, owners, logs.max(axis=1))
        sums = np.exp(log_sums - scales)
        terms = np.exp(logs - scales[owners, None]) @ _MEAN_AND_TAIL * width
        masses, tails = terms[:, 0], np.abs(terms[:, 1]) + np.abs(terms[:, 2])
        trusted = np.where(tails < _ROUGH_TAIL * masses, masses, _TRUST_IN_ROUGH * masses)
        allowed = (sums + np.bincount(owners, trusted, count)) * (tolerance + _LOG_ROUNDING * np.abs(scales))
        is_open = (tails > allowed[owners]) & (halving < _MOST_HALVINGS)
        if len(owners) > _MOST_PANELS:
            is_open &= np.bincount(owners, minlength=count)[owners] <= _MOST_PANELS
        log_sums = scales + np.log(sums + np.bincount(owners, masses * ~is_open, count))
        if not is_open.any():
            break
        width *= 0.5
        owners, starts = np.tile(owners[is_open], 2), np.concatenate([starts[is_open], starts[is_open] + width])
    return log_sums
