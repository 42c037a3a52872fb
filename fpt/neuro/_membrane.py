"""What V does to itself in the exponential and the quadratic cell, and their potential as a diffusion."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from .._boundaries import Floats, TimeFunction
from .._processes.diffusions import Diffusion
from .._tables.knots import varying
from ._parameters import scaled

# From so many sharpnesses above the onset, the rest of an upstroke takes less than 1e-9 of tau.
_SHARPNESSES_OF_AN_UPSTROKE = 21.0
# There the exponential must also exceed the other terms, and the noise, by this factor.
_DOMINANCE = 1e3
_LARGEST_EXPONENT = 700.0


@dataclass(frozen=True)
class Exponential:
    """−V + sharpness · exp((V − onset) / sharpness), which is least at the onset."""

    onset: float
    sharpness: float

    def __call__(self, potentials: Floats) -> Floats:
        exponents = np.minimum((potentials - self.onset) / self.sharpness, _LARGEST_EXPONENT)
        return self.sharpness * np.exp(exponents) - potentials

    @property
    def slowest(self) -> float:
        return self.onset

    def cutoff(self, reset: float, drive: float, sigma: float) -> float:
        """A potential from which the cell spikes at once, whatever its threshold."""
        others = (sigma / self.sharpness) ** 2 + abs(drive - self.onset) / self.sharpness + 1
        sharpnesses = max(_SHARPNESSES_OF_AN_UPSTROKE, math.log(_DOMINANCE * others))
        return max(reset, self.onset) + sharpnesses * self.sharpness


@dataclass(frozen=True)
class Quadratic:
    """V², which is least at 0."""

    def __call__(self, potentials: Floats) -> Floats:
        return potentials * potentials

    @property
    def slowest(self) -> float:
        return 0.0


Upstroke = Exponential | Quadratic


class Membrane(Diffusion):
    """tau dV = (drive + upstroke(V)) dt + sigma √tau dW. The engines see that the drive is a term of its own."""

    _forcing: TimeFunction
    _noise: TimeFunction
    _upstroke: Upstroke
    _tau: float

    def __init__(self, upstroke: Upstroke, tau: float, drive: TimeFunction, sigma: TimeFunction, x0: float) -> None:
        forcing, noise = scaled(drive, 1 / tau), scaled(sigma, 1 / math.sqrt(tau))
        self._set(x0=x0, _forcing=forcing, _noise=noise, _upstroke=upstroke, _tau=tau)

    def _unforced_drift(self, x: Floats) -> Floats:
        return self._upstroke(np.asarray(x, np.float64)) / self._tau

    def _drift_at(self, t: Floats, x: Floats) -> Floats:
        return _on_any_shape(self._forcing, t) + self._unforced_drift(x)

    def _sigma_at(self, t: Floats, x: Floats) -> Floats:
        return _on_any_shape(self._noise, t) + np.zeros(np.shape(x))

    @property
    def _functions(self) -> list[TimeFunction]:
        return [self._forcing, self._noise]

    @property
    def _inputs(self) -> list[TimeFunction]:
        return varying(self._functions)

    @property
    def _uses_time(self) -> bool:
        return bool(self._inputs)

    def _probes(self, times: Floats) -> dict[str, Floats]:
        return {"the cell's membrane": np.array([self._tau, *astuple(self._upstroke)])}


def _on_any_shape(function: TimeFunction, t: Floats) -> Floats:
    times = np.asarray(t, np.float64)
    return function(times.ravel()).reshape(times.shape)
