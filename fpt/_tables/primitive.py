"""The integral of a function of time, from 0 to any time."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._boundaries import Floats
from .._numerics.elementary import EPSILON
from .chebyshev import DEGREE, apply, node_times, rule, series
from .piecewise import evaluate, piecewise

# A Chebyshev term below this share of the largest is rounding, with a margin.
_ROUNDING = 16 * EPSILON


class Primitive:
    """The integral of an array-valued function that, between the knots, is a product of two tabulated ones."""

    def __init__(self, function: Callable[[Floats], Floats], knots: Floats) -> None:
        times = node_times(knots[:-1], knots[1:], 2 * DEGREE, knots[-1] - knots[0])
        values = function(times.ravel())
        self._shape = values.shape[1:]
        terms = series(values.reshape(*times.shape, -1))
        matters = np.abs(terms) > _ROUNDING * np.abs(terms).max(axis=1, keepdims=True)
        degree = int(np.flatnonzero(matters.any(axis=(0, 2))).max(initial=0))
        terms = chebyshev.chebint(terms[:, : degree + 1], lbnd=-1, axis=1) * (0.5 * np.diff(knots))[:, None, None]
        terms[1:, 0] += np.cumsum(terms.sum(axis=1), axis=0)[:-1]
        self._table = piecewise(
            knots, apply(rule(max(terms.shape[1] - 1, 1)).series_to_powers[:, : terms.shape[1]], terms)
        )

    def __call__(self, times: Floats) -> Floats:
        """The integral up to each time, along a new first axis."""
        out = np.empty((self._table.coefficients.shape[2], len(times)))
        evaluate(self._table, np.ascontiguousarray(times), out, 0)
        return np.ascontiguousarray(out.T).reshape(len(times), *self._shape)
