"""Curves that bound themselves between the points at which they are evaluated."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calling import call_on_times
from ._precision import SINGLE_ROUNDING
from ._values import Floats, Frozen, brief, non_negative, number, real_array

_EPSILON = float(np.finfo(float).eps)
# Margins for rounding, each as a share: of a time, of a value, and of the Hölder bound.
_ROUNDING_OF_TIME, _ROUNDING_OF_VALUE = 8 * _EPSILON, 64 * _EPSILON
_ROUNDING_OF_BOUND = 1e-9


class Curve(ABC):
    """The interface of a curve of your own: its values, and its range over an interval.

    Both methods take and return one-dimensional NumPy arrays. The search trusts `bounds`, and calls the
    result certified. Try an implementation with `check_curve`.
    """

    @abstractmethod
    def __call__(self, t: Floats) -> Floats:
        """The value at each time."""

    @abstractmethod
    def bounds(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        """Numbers between which the curve stays on each interval.

        They must close in on the curve as the interval shrinks.

        Parameters
        ----------
        start, end : ndarray, shape (k,)
            The times at which the intervals start and end.
        at_start, at_end : ndarray, shape (k,)
            The curve's values at those times.

        Returns
        -------
        low, high : ndarray, shape (k,)
        """


class Holder(Frozen, Curve):
    """A curve with ``|f(t) − f(s)| ≤ constant |t − s|^exponent``.

    Parameters
    ----------
    f : callable
        A function of time. One that takes arrays is much faster.
    exponent : float
        In (0, 1]. Below ½ the work grows as a power of 1/tol.
    constant : float
        The search raises ValueError if the points that it evaluates contradict it.

    Examples
    --------
    >>> cusp = Holder(lambda t: 0.8 + 0.6 * abs(t - 0.4) ** 0.5, exponent=0.5, constant=0.6)
    >>> float(cusp(0.4))
    0.8
    """

    f: Callable[..., Any]
    exponent: float
    constant: float

    def __init__(self, f: Callable[..., Any], exponent: float, constant: float) -> None:
        if not callable(f):
            raise TypeError(f"f must be a callable of time, got {brief(f)}")
        exponent = number(exponent, "exponent")
        if not 0 < exponent <= 1:
            raise ValueError(f"exponent must lie in (0, 1], got {exponent}")
        self._set(f=f, exponent=exponent, constant=non_negative(constant, "constant"))

    def __call__(self, t: ArrayLike) -> Floats:
        """The value at each time."""
        t = real_array(t, "t")
        return call_on_times(self.f, t.ravel(), (), "f").reshape(t.shape)

    def bounds(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        """The range that the Hölder condition leaves between two known values.

        Parameters
        ----------
        start, end : ndarray, shape (k,)
            The times at which the intervals start and end.
        at_start, at_end : ndarray, shape (k,)
            The curve's values at those times.

        Returns
        -------
        low, high : ndarray, shape (k,)
        """
        width, change = end - start, np.abs(at_end - at_start)
        # f rounds both its argument and its result, which can look like a violation on a tiny interval.
        blurred_width = width + _ROUNDING_OF_TIME * np.abs(end)
        rounding = _ROUNDING_OF_VALUE * (np.abs(at_start) + self.constant * (1 + np.abs(end)) ** self.exponent)
        contradicted = ~(change <= self.constant * blurred_width**self.exponent * (1 + _ROUNDING_OF_BOUND) + rounding)
        if contradicted.any() and _are_single(at_start) and _are_single(at_end):
            single_width = width + SINGLE_ROUNDING * np.abs(end)
            single_rounding = rounding * (SINGLE_ROUNDING / _ROUNDING_OF_VALUE)
            contradicted &= ~(change <= self.constant * single_width**self.exponent + single_rounding)
        if contradicted.any():
            i = np.argmax(contradicted)
            raise ValueError(
                f"the Hölder constant {self.constant} (exponent {self.exponent}) is contradicted: the curve goes from "
                f"{at_start[i]} at t={start[i]} to {at_end[i]} at t={end[i]}, which needs a constant of at least "
                f"{change[i] / blurred_width[i] ** self.exponent:.6g}"
            )
        middle = 0.5 * (at_start + at_end)
        reach = np.maximum(self.constant * (0.5 * width) ** self.exponent, 0.5 * change)
        return middle - reach, middle + reach


def _are_single(values: Floats) -> bool:
    """Whether these values may have been computed in float32."""
    with np.errstate(over="ignore"):
        return np.array_equal(values, np.asarray(values, dtype=np.float32))
