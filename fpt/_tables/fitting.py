"""Fitting polynomial pieces to arrays whose values come with errors of a known size."""

from collections.abc import Callable

import numpy as np

from .._boundaries import Floats
from .._errors import BudgetError
from . import chebyshev

_MOST_PIECES = 100_000
# A piece fits if its last terms are below this share of the values, beyond their own errors.
_PRECISION = 1e-9


def fit_arrays(
    function: Callable[[Floats], tuple[list[Floats], list[Floats]]], knots: Floats, name: str
) -> tuple[Floats, list[Floats]]:
    """Halve the pieces until polynomials fit. Returns the knots, and each array's values at the nodes."""
    horizon = knots[-1]
    left, right = knots[:-1], knots[1:]
    starts, tables = list[Floats](), list[list[Floats]]()
    sizes = list[Floats]()
    while len(left):
        if len(left) + sum(map(len, starts)) > _MOST_PIECES:
            raise BudgetError(f"{name} is too rough to follow near t={left[0]:.6g}")
        times = chebyshev.node_times(left, right, chebyshev.DEGREE, horizon)
        values, errors = ([a.reshape(times.shape + a.shape[1:]) for a in part] for part in function(times.ravel()))
        sizes = sizes or [np.abs(array).max(axis=(0, 1)) for array in values]
        misfit = np.zeros(len(left), bool)
        for array, error, size in zip(values, errors, sizes, strict=True):
            tail = np.abs(chebyshev.series(array)[:, -2:]).max(axis=1)
            allowed = _PRECISION * np.maximum(size, np.abs(array).max(axis=1)) + 4 * error.max(axis=1)
            misfit |= (tail > allowed).reshape(len(left), -1).any(axis=1)
        misfit &= ~chebyshev.is_sliver(left, right, horizon)
        starts.append(left[~misfit])
        tables.append([array[~misfit] for array in values])
        middle = 0.5 * (left + right)[misfit]
        left, right = np.concatenate([left[misfit], middle]), np.concatenate([middle, right[misfit]])
    order = np.argsort(np.concatenate(starts))
    arrays = [np.concatenate(parts)[order] for parts in zip(*tables, strict=True)]
    return np.append(np.concatenate(starts)[order], horizon), arrays
