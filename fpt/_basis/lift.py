"""The change from one process's basis to another's."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, brief
from .basis import SchauderBasis


class Lift(Frozen):
    """The change of basis between two processes with the same x0, on the same knots.

    The noise of each must reach every direction over every interval, so that both have densities at the knots.
    With a drift, or away from x0 = 0, the two maps are affine: `matrix`, `eigenvalues`, `determinant` and `trace`
    describe the linear part, G = Δ_target Ψ_source.

    Parameters
    ----------
    source, target : SchauderBasis
        The basis to change from, and the one to change to.

    Examples
    --------
    >>> import fpt
    >>> source = fpt.SchauderBasis(fpt.Wiener(), depth=12)
    >>> target = fpt.SchauderBasis(fpt.OrnsteinUhlenbeck(rate=2.0, sigma=1.0), depth=12)
    >>> round(Lift(source, target).log_determinant, 3)  # ½ ∫ (alpha_source − alpha_target) dt in the limit
    1.0
    """

    source: SchauderBasis
    target: SchauderBasis

    def __init__(self, source: SchauderBasis, target: SchauderBasis) -> None:
        for name, basis in (("source", source), ("target", target)):
            if not isinstance(basis, SchauderBasis):
                raise TypeError(f"{name} must be a SchauderBasis, got {brief(basis)}")
            if not (basis._tree.leaves.deviations > 0).all():
                raise ValueError(f"{name} has a direction or an interval with no noise, so its basis has no inverse")
        if not np.array_equal(source.times, target.times):
            raise ValueError("source and target must have the same knots: the same horizon, depth and partition")
        if not np.array_equal(source.process.x0, target.process.x0):
            starts = " and ".join(brief(basis.process.x0) for basis in (source, target))
            raise ValueError(f"source and target must have the same x0, got {starts}")
        self._set(source=source, target=target)

    def coefficients(self, xi: ArrayLike) -> Floats:
        """The coefficient lift G: the same path, in the other basis.

        Parameters
        ----------
        xi : array_like
            A path's coefficients in the source's basis.

        Returns
        -------
        ndarray
            Its coefficients in the target's, with the same shape.
        """
        return self.target.coefficients(self.source.construct(xi))

    def path(self, x: ArrayLike) -> Floats:
        """The process lift H: the same coefficients, as a path of the other process.

        Parameters
        ----------
        x : array_like
            The states of the source's path at the knots.

        Returns
        -------
        ndarray
            Those of the target's path, with the same shape.
        """
        return self.target.construct(self.source.coefficients(x))

    def matrix(self) -> Any:
        """G, the linear part of `coefficients`.

        Returns
        -------
        scipy.sparse.csr_array
            Lower triangular.
        """
        return self.target.delta_matrix() @ self.source.psi_matrix()

    @property
    def eigenvalues(self) -> Floats:
        """The diagonal of G, in the shape of the coefficients. The eigenvalues of H are the reciprocals."""
        return self.source._vectors(self.source._tree.deviations() / self.target._tree.deviations())

    @property
    def log_determinant(self) -> float:
        """The logarithm of det G. With equal noise it tends to ½ ∫ tr(alpha_source − alpha_target) dt."""
        ratios = self.source._tree.leaves.deviations / self.target._tree.leaves.deviations
        return float(np.log(ratios).sum(axis=1).mean()) * self.source._tree.size

    @property
    def determinant(self) -> float:
        """det G, or `inf` beyond the range of floats. That of H is its reciprocal."""
        try:
            return math.exp(self.log_determinant)
        except OverflowError:
            return math.inf

    @property
    def trace(self) -> float:
        """The trace of GᵀG − I: how much more energy the target than the source gives the source's paths, on average.

        It has a limit only if the two have the same noise.
        """
        tree, other = self.source._tree, self.target._tree.leaves
        whitener = other.whitener()
        from_state = whitener @ (tree.leaves.growth - other.growth) @ tree.marginals().factor[:-1]
        excess = whitener @ (tree.leaves.factor - other.factor)  # Subtracting here keeps the digits of a short step.
        from_noise = 2 * np.einsum("kii->k", excess) + np.square(excess).sum(axis=(1, 2))
        return float(np.square(from_state).sum() + from_noise.mean() * tree.size)

    def log_radon_nikodym(self, x: ArrayLike) -> Floats:
        """The logarithm of dP_target / dP_source.

        Parameters
        ----------
        x : array_like
            The states at the knots.

        Returns
        -------
        float or ndarray
            For each path. With equal noise it tends to the exponent of Girsanov's formula as the depth grows.
        """
        return self.log_determinant + 0.5 * (self.source.energy(x) - self.target.energy(x))
