"""Scalar diffusions whose coefficients may depend on the state in any way."""

import math
from typing import Any

import numpy as np

from .._boundaries import Floats, TimeFunction, brief, floats, number, positive
from .models import GaussMarkov
from .process import Process
from .scalar_field import ScalarField

# Where a fingerprint looks at the coefficients: so many units of scale from x0, on both sides.
_PROBED_DISTANCES = np.ldexp(0.7390851332151607, np.arange(-6, 10))


class Diffusion(Process):
    """dX = drift(t, X) dt + sigma(t, X) dW, in Itô's sense and in one dimension.

    Parameters
    ----------
    drift : number or callable
        A NumPy function of (t, x), in units of the state per unit of time.
    sigma : number or callable
        A NumPy function of (t, x), in units of the state per √time. It may vanish only at an end of the domain.
    x0 : float
        The state at time 0.
    domain : pair of floats
        The states for which the two are defined.

    Examples
    --------
    >>> double_well = Diffusion(lambda t, x: x - x**3, 0.7, x0=-1.0)
    >>> double_well.domain
    (-inf, inf)
    """

    drift: Any
    sigma: Any
    x0: float
    domain: tuple[float, float] = (-math.inf, math.inf)
    _drift: ScalarField
    _sigma: ScalarField

    def __init__(self, drift: Any, sigma: Any, x0: float, domain: tuple[float, float] = (-math.inf, math.inf)) -> None:
        x0, ends = number(x0, "x0"), floats(domain, "domain", infinite=True)
        if ends.shape != (2,) or ends[0] >= ends[1]:
            raise ValueError(f"domain must be a pair (lower, upper) with lower < upper, got {brief(domain)}")
        if not ends[0] <= x0 <= ends[1]:
            raise ValueError(f"x0={x0} is outside the domain {tuple(ends.tolist())}")
        fields = {"_drift": ScalarField(drift, "drift", x0), "_sigma": ScalarField(sigma, "sigma", x0)}
        self._set(drift=fields["_drift"].given, sigma=fields["_sigma"].given, x0=x0, domain=tuple(ends.tolist()))
        self._set(**fields)
        if ends[0] < x0 < ends[1] and self._sigma_at(0.0, x0) < 0:
            raise ValueError(f"sigma must not be negative, got {float(self._sigma_at(0.0, x0))} at t=0, x={x0}")

    def _drift_at(self, t: Any, x: Any) -> Floats:
        """On arrays that broadcast. It is not checked, and may be NaN."""
        return self._drift(t, x)

    def _sigma_at(self, t: Any, x: Any) -> Floats:
        """On arrays that broadcast. It is not checked, and may be NaN or negative."""
        return self._sigma(t, x)

    @property
    def _start(self) -> Floats:
        return np.array([self.x0])

    @property
    def _inputs(self) -> list[TimeFunction]:
        """Functions of time that the coefficients are known to use, whose kinks and jumps they may share."""
        return self._drift.recordings + self._sigma.recordings

    @property
    def _uses_time(self) -> bool:
        """False if the coefficients are sure not to depend on time."""
        return self._drift.uses_time or self._sigma.uses_time

    def _probes(self, times: Floats) -> dict[str, Floats]:
        offsets = (abs(self.x0) or 1.0) * np.concatenate([[0.0], _PROBED_DISTANCES, -_PROBED_DISTANCES])
        states = np.clip(self.x0 + np.resize(offsets, len(times)), *self.domain)
        probes = {"the process's domain": np.array(self.domain)}
        for name, coefficient in (("drift", self._drift_at), ("sigma", self._sigma_at)):
            try:
                probes[f"the process's {name}"] = coefficient(times, states)
            except Exception:  # It may fail at times that no path will see.
                probes[f"the process's {name}"] = coefficient(0.0, states)
        return probes


class _Parametric(Diffusion):
    """A diffusion whose formulas are known, with parameters that may depend on time."""

    _parameters: dict[str, TimeFunction]

    def _adopt(self, x0: float, **arguments: Any) -> None:
        parameters = {name: TimeFunction.scalar(value, name) for name, value in arguments.items()}
        if parameters["sigma"].at(0.0) < 0:
            raise ValueError(f"sigma must not be negative, got {float(parameters['sigma'].at(0.0))}")
        self._set(**{name: function.given for name, function in parameters.items()}, x0=x0, _parameters=parameters)

    def _parameter(self, name: str, t: Any) -> Floats:
        times = np.asarray(t, np.float64)
        return self._parameters[name](times.ravel()).reshape(times.shape)

    @property
    def _functions(self) -> list[TimeFunction]:
        return list(self._parameters.values())

    @property
    def _inputs(self) -> list[TimeFunction]:
        return [function for function in self._functions if not function.is_constant]

    @property
    def _uses_time(self) -> bool:
        return any(not leaf.is_constant for function in self._functions for leaf in function.leaves())

    def _probes(self, times: Floats) -> dict[str, Floats]:
        return {f"the process is a {type(self).__name__}": np.zeros(0)}


class GeometricBrownian(_Parametric):
    """dX = drift X dt + sigma X dW, in Itô's sense.

    Parameters
    ----------
    drift : number or function of time
        The rate at which the mean grows, per unit of time.
    sigma : number or function of time
        The volatility, per √time.
    x0 : float
        The state at time 0. It must be positive.

    Examples
    --------
    >>> GeometricBrownian(0.05, 0.2, x0=100.0)
    GeometricBrownian(drift=0.05, sigma=0.2, x0=100.0)
    """

    domain = (0.0, math.inf)

    def __init__(self, drift: Any, sigma: Any, x0: float) -> None:
        self._adopt(positive(x0, "x0"), drift=drift, sigma=sigma)

    def _drift_at(self, t: Any, x: Any) -> Floats:
        return self._parameter("drift", t) * x

    def _sigma_at(self, t: Any, x: Any) -> Floats:
        return self._parameter("sigma", t) * x


class CIR(_Parametric):
    """dX = rate (mean − X) dt + sigma √X dW: the square-root process of Feller, and of Cox, Ingersoll and Ross.

    It reaches 0 if ``2 * rate * mean < sigma**2``, and then leaves it at once, unless `rate` or `mean` is 0.

    Parameters
    ----------
    rate : number or function of time
        One over the relaxation time.
    mean : number or function of time
        The state to which the process reverts.
    sigma : number or function of time
        In units of √(state / time).
    x0 : float
        The state at time 0. It must not be negative.

    Examples
    --------
    >>> CIR(rate=2.0, mean=1.0, sigma=1.0, x0=0.5).domain
    (0.0, inf)
    """

    domain = (0.0, math.inf)
    rate: Any
    mean: Any

    def __init__(self, rate: Any, mean: Any, sigma: Any, x0: float) -> None:
        if (x0 := number(x0, "x0")) < 0:
            raise ValueError(f"x0 must not be negative, got {x0}")
        self._adopt(x0, rate=rate, mean=mean, sigma=sigma)
        if self._drift_at(0.0, 0.0) < 0:
            raise ValueError("rate × mean must not be negative: the drift would carry the process below 0")

    def _drift_at(self, t: Any, x: Any) -> Floats:
        return self._parameter("rate", t) * (self._parameter("mean", t) - x)

    def _sigma_at(self, t: Any, x: Any) -> Floats:
        return self._parameter("sigma", t) * np.sqrt(np.maximum(x, 0.0))


class _Linear(_Parametric):
    """A scalar Gauss-Markov process, for the engines that take any diffusion."""

    _process: GaussMarkov

    def __init__(self, process: GaussMarkov) -> None:
        parameters = {function.name: function for function in process._functions}
        self._set(x0=float(process._start[0]), _process=process, _parameters=parameters)

    def _drift_at(self, t: Any, x: Any) -> Floats:
        times, coefficients = np.asarray(t, np.float64), self._process._coefficients
        alpha, drift = (part(times.ravel()).reshape(times.shape) for part in (coefficients.alpha, coefficients.drift))
        return alpha * x + drift

    def _sigma_at(self, t: Any, x: Any) -> Floats:
        times = np.asarray(t, np.float64)
        strengths = np.linalg.norm(self._process._coefficients.sigma(times.ravel())[:, 0], axis=1)
        return strengths.reshape(times.shape) + np.zeros(np.shape(x))


def as_diffusion(process: GaussMarkov | Diffusion) -> Diffusion:
    """The same scalar process, with `_drift_at` and `_sigma_at`."""
    return process if isinstance(process, Diffusion) else _Linear(process)
