"""Stochastic integrals at a finite resolution: running sums over the intervals between knots."""

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, floats


def ito_integral(y: ArrayLike, x: ArrayLike, *, axis: int = -1) -> Floats:
    """∫ y dx from the first knot to each, with y taken at the start of each interval.

    Parameters
    ----------
    y, x : array_like
        Values at the same knots. They broadcast.
    axis : int
        The axis of the knots. For states with a last axis of components, pass -2: the integral is then taken
        component by component.

    Returns
    -------
    ndarray
        The integral up to each knot, in the units of y times x.

    Examples
    --------
    >>> ito_integral([0.0, 1.0, 3.0], [0.0, 1.0, 3.0])
    array([0., 0., 2.])
    """
    y, x = _along_last_axis(y, x, axis)
    return _running_sum(y[..., :-1] * np.diff(x), axis)


def stratonovich_integral(y: ArrayLike, x: ArrayLike, *, axis: int = -1) -> Floats:
    """∫ y ∘ dx, as `ito_integral`, but with y the mean of its values at the two ends of each interval.

    Parameters
    ----------
    y, x : array_like
        Values at the same knots. They broadcast.
    axis : int
        The axis of the knots, as in `ito_integral`.

    Returns
    -------
    ndarray
        The integral up to each knot, in the units of y times x.

    Examples
    --------
    >>> stratonovich_integral([0.0, 1.0, 3.0], [0.0, 1.0, 3.0])
    array([0. , 0.5, 4.5])
    """
    y, x = _along_last_axis(y, x, axis)
    return _running_sum(0.5 * (y[..., :-1] + y[..., 1:]) * np.diff(x), axis)


def quadratic_covariation(y: ArrayLike, x: ArrayLike, *, axis: int = -1) -> Floats:
    """[y, x], the running sum of the products of increments.

    Parameters
    ----------
    y, x : array_like
        Values at the same knots. They broadcast.
    axis : int
        The axis of the knots, as in `ito_integral`.

    Returns
    -------
    ndarray
        The sum up to each knot, in the units of y times x.

    Examples
    --------
    >>> quadratic_covariation([0.0, 1.0, 3.0], [0.0, 1.0, 3.0])
    array([0., 1., 5.])
    """
    y, x = _along_last_axis(y, x, axis)
    return _running_sum(np.diff(y) * np.diff(x), axis)


def _along_last_axis(y: ArrayLike, x: ArrayLike, axis: int) -> tuple[Floats, Floats]:
    y, x = floats(y, "y"), floats(x, "x")
    try:
        y, x = np.broadcast_arrays(y, x)
    except ValueError:
        raise ValueError(f"y and x must be given at the same knots, got shapes {y.shape} and {x.shape}") from None
    y, x = np.moveaxis(y, axis, -1), np.moveaxis(x, axis, -1)
    if x.shape[-1] < 2:
        raise ValueError(f"y and x need at least two knots along axis={axis}, got {x.shape[-1]}")
    return y, x


def _running_sum(terms: Floats, axis: int) -> Floats:
    return np.moveaxis(np.insert(np.cumsum(terms, axis=-1), 0, 0.0, axis=-1), -1, axis)
