"""The processes that users name."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, TimeFunction, brief, floats, integer, non_negative, positive, precision_of
from .coefficients import Coefficients, require_dimension
from .process import Process, checked_process

# A matrix counts as antisymmetric to within this share of its largest entry, or so many roundings of its precision.
_ASYMMETRY, _ASYMMETRY_ROUNDINGS = 1e-12, 8


class GaussMarkov(Process):
    """dX = (alpha X + drift) dt + sigma dW.

    Each coefficient is constant or a function of time: a callable, `boundaries.Sampled`, or a list with such
    entries. It may jump.

    Parameters
    ----------
    alpha : number, vector (a diagonal) or d×d matrix
        How the state drives its own change, per unit of time. It is negative for a process that reverts.
    sigma : number, vector (a diagonal) or d×m matrix
        The strength of the noise, in units of the state per √time. The matrix may have any rank. A component that
        no noise reaches is deterministic.
    drift : number or vector
        In units of the state per unit of time.
    x0 : number or vector
        The state at time 0. With a number, and one dimension, results have no state axis.

    Examples
    --------
    >>> GaussMarkov(alpha=-2.0, sigma=0.7, drift=lambda t: 1 + 0.8 * np.sin(2 * np.pi * t)).dimension
    1
    """

    alpha: Any
    sigma: Any
    drift: Any
    x0: float | Floats
    _coefficients: Coefficients

    def __init__(self, alpha: Any, sigma: Any, drift: Any = 0.0, x0: ArrayLike = 0.0) -> None:
        given = Coefficients.of(alpha, sigma, drift, x0)
        self._adopt(given, alpha=given.linear.given, sigma=given.noise.given, drift=given.constant.given)

    @property
    def _start(self) -> Floats:
        return self._coefficients.start

    @property
    def _is_scalar(self) -> bool:
        return self._coefficients.is_scalar

    @property
    def _functions(self) -> list[TimeFunction]:
        return self._coefficients.functions

    def _adopt(self, coefficients: Coefficients, **arguments: Any) -> None:
        start = float(coefficients.start[0]) if coefficients.is_scalar else floats(coefficients.start, "x0")
        self._set(**arguments, x0=start, _coefficients=coefficients)


class Wiener(GaussMarkov):
    """dX = drift dt + sigma dW.

    `drift` and `sigma` may depend on time, as in `GaussMarkov`.

    Parameters
    ----------
    drift : number or vector
        In units of the state per unit of time.
    sigma : number, vector (a diagonal) or d×m matrix
        In units of the state per √time. The covariance in unit time is sigma sigmaᵀ, so for correlated noise pass a
        Cholesky factor.
    x0 : number or vector
        The state at time 0.

    Examples
    --------
    >>> Wiener(drift=0.3, sigma=1.2)
    Wiener(drift=0.3, sigma=1.2, x0=0.0)
    """

    def __init__(self, drift: Any = 0.0, sigma: Any = 1.0, x0: ArrayLike = 0.0) -> None:
        given = Coefficients.of(0.0, sigma, drift, x0)
        self._adopt(given, drift=given.constant.given, sigma=given.noise.given)


class OrnsteinUhlenbeck(GaussMarkov):
    """dX = rate (mean − X) dt + sigma dW.

    Each argument but `x0` may depend on time, as in `GaussMarkov`.

    Parameters
    ----------
    rate : number, vector (a diagonal) or d×d matrix
        One over the relaxation time. It may be zero or negative.
    sigma : number, vector (a diagonal) or d×m matrix
        The strength of the noise, in units of the state per √time. The stationary deviation is sigma / √(2 rate): to
        give that instead, use `from_stationary_deviation`.
    mean : number or vector
        The state to which the process reverts.
    x0 : number or vector
        The state at time 0.
    """

    rate: Any
    mean: Any

    def __init__(self, rate: Any, sigma: Any, mean: Any = 0.0, x0: ArrayLike = 0.0) -> None:
        given = Coefficients.of(rate, sigma, mean, x0, reverting=True)
        self._adopt(given, rate=given.linear.given, sigma=given.noise.given, mean=given.constant.given)

    @classmethod
    def from_stationary_deviation(
        cls, rate: float, deviation: float, mean: Any = 0.0, x0: ArrayLike = 0.0
    ) -> "OrnsteinUhlenbeck":
        """dX = rate (mean − X) dt + deviation √(2 rate) dW.

        Parameters
        ----------
        rate : float
            One over the relaxation time. It must be positive.
        deviation : float
            The standard deviation of X in the long run, in units of the state.
        mean : number, vector or function of time
            The state to which the process reverts.
        x0 : number or vector
            The state at time 0.

        Returns
        -------
        OrnsteinUhlenbeck

        Examples
        --------
        >>> OrnsteinUhlenbeck.from_stationary_deviation(rate=2.0, deviation=1.5).sigma
        3.0
        """
        return cls(rate, non_negative(deviation, "deviation") * (2 * positive(rate, "rate")) ** 0.5, mean, x0)


class IntegratedWiener(GaussMarkov):
    """dX₀ = X₁ dt, ..., dX_order = sigma dW: a Wiener process and its primitives, the highest first.

    Parameters
    ----------
    order : int
        How many times the Wiener process is integrated. With 1, the state is a position and a velocity.
    sigma : number or function of time
        The strength of the noise, in units of the last component per √time.
    x0 : vector of order + 1 entries, optional
        The state at time 0. It is zero by default.
    """

    order: int

    def __init__(self, order: int = 1, sigma: Any = 1.0, x0: ArrayLike | None = None) -> None:
        size, strength = integer(order, "order") + 1, TimeFunction.scalar(sigma, "sigma").given
        require_dimension(size)
        start = np.zeros(size) if x0 is None else floats(x0, "x0")
        if start.shape != (size,):
            raise ValueError(f"x0 must have order + 1 = {size} entries, highest primitive first, got {brief(start)}")
        given = Coefficients.of(np.eye(size, k=1), [0.0] * (size - 1) + [strength], 0.0, start)
        self._adopt(replace(given, start_precision=precision_of(x0)), order=size - 1, sigma=strength)


class Rotation(GaussMarkov):
    """dX = alpha X dt + sigma dW, where alpha turns the state about the origin.

    Parameters
    ----------
    alpha : d×d matrix
        Constant and antisymmetric, in radians per unit of time.
    sigma : number, vector (a diagonal) or d×m matrix
        The strength of the noise, in units of the state per √time. It may depend on time, as in `GaussMarkov`.
    x0 : vector, optional
        The state at time 0. It is zero by default.
    """

    def __init__(self, alpha: ArrayLike, sigma: Any = 1.0, x0: ArrayLike | None = None) -> None:
        matrix = floats(alpha, "alpha")
        is_square = matrix.ndim == 2 and matrix.size and matrix.shape == matrix.T.shape
        rounding = max(_ASYMMETRY, _ASYMMETRY_ROUNDINGS * precision_of(alpha))
        if not is_square or np.abs(matrix + matrix.T).max() > rounding * np.abs(matrix).max():
            raise ValueError(f"alpha must be an antisymmetric matrix, such as [[0, 1], [-1, 0]], got {brief(matrix)}")
        if np.abs(matrix + matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():  # It would spiral by its rounding.
            matrix = floats(0.5 * (matrix - matrix.T), "alpha")
        given = Coefficients.of(matrix, sigma, 0.0, np.zeros(len(matrix)) if x0 is None else x0)
        self._adopt(given, alpha=matrix, sigma=given.noise.given)


def coefficients_of(process: object) -> Coefficients:
    """The coefficients of an argument that must be a Gauss-Markov process."""
    process = checked_process(process)
    if not isinstance(process, GaussMarkov):
        raise TypeError(f"process must be a Gauss-Markov process, got a {type(process).__name__}")
    return process._coefficients
