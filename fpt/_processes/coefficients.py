"""The coefficients of dX = (alpha X + drift) dt + sigma dW, checked once and given in full shape."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._boundaries import Floats, TimeFunction, floats, precision_of
from .._numerics.elementary import EPSILON
from .._numerics.spectra import eigenvalues

# Coefficients are held as dense matrices, of 134 MB each at this size.
MAX_DIMENSION = 4096


@dataclass(frozen=True, eq=False)
class Coefficients:
    """With `reverting`, the first and last functions are the rate and the mean of dX = rate (mean − X) dt + ..."""

    linear: TimeFunction
    noise: TimeFunction
    constant: TimeFunction
    reverting: bool
    start: Floats
    is_scalar: bool
    # The relative rounding of x0, and of the coefficients, as they were given.
    start_precision: float = field(default=EPSILON, kw_only=True)
    precision: float = field(default=EPSILON, kw_only=True)

    @classmethod
    def of(cls, linear: Any, noise: Any, constant: Any, x0: Any, *, reverting: bool = False) -> "Coefficients":
        """Check the arguments. The dimension comes from whichever of them are not plain numbers."""
        names = ("rate", "sigma", "mean") if reverting else ("alpha", "sigma", "drift")
        for argument in (linear, noise, constant, x0):  # Before anything is copied.
            if isinstance(argument, list | tuple) or getattr(argument, "ndim", 0) > 0:
                require_dimension(len(argument))
        matrix, sigma, vector = map(TimeFunction.of, (linear, noise, constant), names)
        start = floats(x0, "x0")
        shapes = {names[0]: matrix.shape, "sigma": sigma.shape, names[2]: vector.shape, "x0": start.shape}
        for (name, shape), most_axes in zip(shapes.items(), (2, 2, 1, 1), strict=True):
            if len(shape) > most_axes or 0 in shape:
                kinds = "a number, a vector or a matrix" if most_axes == 2 else "a number or a vector"
                raise ValueError(f"{name} must be {kinds}, got shape {shape}")
        if len(set(matrix.shape)) > 1:
            raise ValueError(f"{names[0]} must be a square matrix, got shape {matrix.shape}")
        dimensions = {shape[0] for shape in shapes.values() if shape}
        if len(dimensions) > 1:
            listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
            raise ValueError(f"the dimensions disagree: {listed}")
        if sigma.is_constant and len(sigma.shape) < 2 and (sigma.at(0.0) < 0).any():
            raise ValueError(f"sigma must not be negative, got {sigma.at(0.0).tolist()}")
        dimension = max(dimensions, default=1)
        require_dimension(dimension)
        return cls(
            linear=matrix,
            noise=sigma,
            constant=vector,
            reverting=reverting,
            start=np.full(dimension, start),
            is_scalar=dimension == 1 and not start.ndim,
            start_precision=precision_of(x0),
            precision=max(precision_of(linear), precision_of(noise)),
        )

    @property
    def dimension(self) -> int:
        return len(self.start)

    @property
    def functions(self) -> list[TimeFunction]:
        return [self.linear, self.noise, self.constant]

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether alpha and sigma are constant, so that a bridge's law depends only on its length."""
        return self.linear.is_constant and self.noise.is_constant

    @cached_property
    def is_constant(self) -> bool:
        return self.is_homogeneous and self.constant.is_constant

    @cached_property
    def is_wiener(self) -> bool:
        """Whether alpha is zero."""
        return self.linear.is_constant and not self.linear.source.any()

    def alpha(self, times: Floats) -> Floats:
        """Shape (k, d, d)."""
        matrices = self._as_matrices(self.linear(times))
        return -matrices if self.reverting else matrices

    def sigma(self, times: Floats) -> Floats:
        """Shape (k, d, m)."""
        return self._as_matrices(self.noise(times))

    def drift(self, times: Floats) -> Floats:
        """Shape (k, d)."""
        vectors = self.constant(times).reshape(len(times), -1)
        if vectors.shape[1] < self.dimension:
            vectors = np.broadcast_to(vectors, (len(times), self.dimension))
        if not self.reverting:
            return vectors
        rates = self.linear(times)
        return np.einsum("kij,kj->ki", rates, vectors) if rates.ndim == 3 else rates.reshape(len(times), -1) * vectors

    def at(self, t: float) -> tuple[Floats, Floats, Floats]:
        """alpha, sigma and drift at one time."""
        alpha, sigma, drift = self._at(t) if t else self._initial
        return alpha.copy(), sigma.copy(), drift.copy()

    @cached_property
    def _initial(self) -> tuple[Floats, Floats, Floats]:
        return self._at(0.0)

    def _at(self, t: float) -> tuple[Floats, Floats, Floats]:
        times = np.array([t])
        return self.alpha(times)[0], self.sigma(times)[0], self.drift(times)[0]

    def require(self, horizon: float) -> None:
        """Refuse recorded coefficients that end before the horizon."""
        for function in self.functions:
            function.require(horizon)

    def _as_matrices(self, values: Floats) -> Floats:
        if values.ndim == 3:
            return values
        columns = values.reshape(len(values), -1, 1)
        return columns if self.dimension == 1 else columns * np.eye(self.dimension)


def require_dimension(dimension: int) -> None:
    """Refuse a process with more components than the limit."""
    if dimension > MAX_DIMENSION:
        raise ValueError(
            f"the process has {dimension:,} dimensions, and the most is {MAX_DIMENSION:,}. Leave out the components "
            "that do not bear on the boundary."
        )


def fastest_rate(alphas: Floats) -> float:
    """A rate that no flow outgrows whose alpha has entries up to those of these matrices, whatever the units."""
    largest = np.abs(alphas).reshape(-1, *alphas.shape[-2:]).max(axis=0)
    return float(largest[0, 0] if len(largest) == 1 else np.abs(eigenvalues(largest)).max())
