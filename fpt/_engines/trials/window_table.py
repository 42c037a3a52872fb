"""Integrals of one density over many windows of time, as differences of a tabulated primitive."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON
from ..._numerics.polynomials import chebyshev_transform

_PANELS, _ORDER = 32, 16
_NODES = chebyshev.chebpts1(_ORDER)
_TO_SERIES = chebyshev_transform(_NODES)
_TO_PRIMITIVE = chebyshev.chebint(np.eye(_ORDER), lbnd=-1)
_ROUNDINGS = 32.0


def window_masses(
    log_density: Callable[[Floats], Floats], first: float, starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """The mass in each window, and its estimated error. The density must rise from time 0 to `first`."""
    edges = first * (max(float(ends.max()) / first, 2.0) ** (1 / _PANELS)) ** np.arange(_PANELS + 1)
    halves = 0.5 * np.diff(edges)
    values = np.exp(log_density(np.append(edges[:-1, None] + halves[:, None] * (1 + _NODES), first)))
    terms = _TO_SERIES @ values[:-1].reshape(_PANELS, _ORDER).T * halves
    primitives = _TO_PRIMITIVE @ terms
    masses = primitives.sum(axis=0)
    errors = np.abs(terms[-2:]).sum(axis=0) + _ROUNDINGS * EPSILON * masses

    times = np.maximum([starts, ends], first)
    panels = np.minimum(np.searchsorted(edges, times, "right") - 1, _PANELS - 1)
    parts = chebyshev.chebval((times - edges[panels]) / halves[panels] - 1, primitives[:, panels], tensor=False)
    low, high = panels
    error = _sums_from_each(errors)[low, high + 1] + np.where(starts < first, values[-1] * first, 0.0)
    return _sums_from_each(masses)[low, high] + (parts[1] - parts[0]), error


def _sums_from_each(values: Floats) -> Floats:
    """Entry (i, j) is the sum of values[i:j]. Differences of one running sum would lose the tail."""
    return np.cumsum(np.triu(np.append(0.0, values)[None].repeat(len(values), axis=0), 1), axis=1)
