"""Many transitions at once, in square-root form: how they compose, and how one splits into two."""

from typing import Any, NamedTuple

import numpy as np

from .._boundaries import Floats, Ints
from .._numerics.algebra import norm, reflect
from .._numerics.calls import call_slices
from .._numerics.jit import kernel
from .splitting import compress, join_halves, stack_halves

# A flow above this costs a difference of flows several digits.
_EXPLODING_FLOW = 100
# Roughly the multiplications of one split, over d³.
_WORK_A_SPLIT = 32


class Transition(NamedTuple):
    """X_end = X_start + growth X_start + offset + factor η, with η standard normal: the innovation.

    The first axis counts intervals; where they all have one law, its length may be 1. `factor` is lower triangular,
    with a zero column for each component that is fixed by those before it.
    """

    growth: Floats
    offset: Floats
    factor: Floats

    @classmethod
    def identity(cls, count: int, d: int) -> "Transition":
        return cls(growth=np.zeros((count, d, d)), offset=np.zeros((count, d)), factor=np.zeros((count, d, d)))

    @property
    def flow(self) -> Floats:
        return self.growth + np.eye(self.growth.shape[-1])

    @property
    def deviations(self) -> Floats:
        """The deviation of each component, given the start and the components before it."""
        return np.einsum("kii->ki", self.factor)

    def take(self, which: Any) -> "Transition":
        return Transition._make(array[which] for array in self)

    def put(self, which: Any, other: "Transition") -> None:
        for array, values in zip(self, other, strict=True):
            array[which] = values

    def then(self, later: "Transition") -> "Transition":
        """This transition followed by another."""
        carried = later.flow @ self.factor
        wide = np.concatenate([carried, np.broadcast_to(later.factor, carried.shape)], axis=2)
        return _composed(self, later, cholesky_of(wide))

    def expected(self, states: Floats) -> Floats:
        """The mean of the end, from starts of shape (..., intervals, d)."""
        return states + (apply(self.growth, states) + self.offset)

    def surprise(self, starts: Floats, ends: Floats) -> Floats:
        """The ends less their means. Over a short interval the first difference is exact."""
        return (ends - starts) - (apply(self.growth, starts) + self.offset)

    def whitener(self) -> Floats:
        """The matrices that turn a surprise into the innovation. They read only the components that are free."""
        free, d = self.deviations > 0, self.factor.shape[-1]
        inverse = np.zeros(self.factor.shape)
        for i in range(d):  # Substitution keeps the precision of rows whose sizes are far apart.
            row = np.eye(d)[i] - np.einsum("kj,kjl->kl", self.factor[:, i, :i], inverse[:, :i])
            np.divide(row, self.deviations[:, i, None], out=inverse[:, i], where=free[:, i, None])
        return inverse


class Split(NamedTuple):
    """An interval and a point in it: (η_left, η_right) = rotation (η, ξ), as in `splitting.py`."""

    left: Transition
    right: Transition
    whole: Transition
    rotation: Floats

    @classmethod
    def of(cls, left: Transition, right: Transition) -> "Split":
        count, d = left.offset.shape
        factor, rotation = np.empty((count, d, d)), np.empty((count, 2 * d, 2 * d))
        carried, late, early = map(np.ascontiguousarray, (right.flow @ left.factor, right.factor, left.factor))
        stack, taken = np.empty((4 * d, 2 * d)), np.empty(d, np.int64)
        for rows in call_slices(count, _WORK_A_SPLIT * d**3):
            _join_all(carried[rows], late[rows], early[rows], stack, taken, factor[rows], rotation[rows])
        return cls(left=left, right=right, whole=_composed(left, right, factor), rotation=rotation)

    @property
    def gain(self) -> Floats:
        """How the point moves with the innovation of the whole interval."""
        d = self.left.offset.shape[1]
        return self.left.factor @ self.rotation[:, :d, :d]

    @property
    def spread(self) -> Floats:
        """The Cholesky factor of the point's covariance, given both ends."""
        d = self.left.offset.shape[1]
        return np.tril(self.left.factor @ self.rotation[:, :d, d:])

    @property
    def pull(self) -> Floats:
        """How the point moves with the start, when the end is held."""
        d, flow = self.left.offset.shape[1], self.left.flow
        pull = flow - self.gain @ self.whole.whitener() @ self.whole.flow
        # Where the flow explodes, that difference cancels. The bridge's covariance over the left half's does not.
        explodes = (np.abs(np.einsum("kii->ki", flow)) > _EXPLODING_FLOW).any(axis=1)
        explodes &= (self.left.deviations > 0).all(axis=1)
        if explodes.any():
            pull[explodes] = (self.spread @ self.rotation[:, :d, d:].mT @ self.left.whitener() @ flow)[explodes]
        return pull


def apply(matrices: Floats, vectors: Floats) -> Floats:
    """Matrices (k, i, j) times vectors (..., k, j). Either k may be 1."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * vectors
    return vectors @ matrices[0].T if len(matrices) == 1 else np.einsum("kij,...kj->...ki", matrices, vectors)


def cholesky_of(wide: Floats) -> Floats:
    """Lower-triangular factors with the covariances of these wide ones, which may be overwritten."""
    count, d, columns = wide.shape
    wide, factors = np.ascontiguousarray(wide), np.empty((count, d, d))
    for rows in call_slices(count, 2 * d * d * columns):
        _compress_all(wide[rows], np.empty(d, np.int64), factors[rows])
    return factors


def _composed(first: Transition, second: Transition, factor: Floats) -> Transition:
    """One transition followed by another, given the factor of the two together."""
    growth = second.growth + second.flow @ first.growth
    return Transition(growth=growth, offset=second.expected(first.offset), factor=factor)


@kernel
def _compress_all(wide: Floats, taken: Ints, factors: Floats) -> None:
    for k in range(len(wide)):
        compress(wide[k], wide.shape[2], taken, factors[k])


@kernel
def _join_all(
    carried: Floats, right: Floats, left: Floats, stack: Floats, taken: Ints, factor: Floats, rotation: Floats
) -> None:
    d = len(taken)
    for k in range(len(left)):
        is_full = True
        for i in range(d):
            is_full &= left[k, i, i] > 0.0 and right[k, i, i] > 0.0
        if not is_full:
            join_halves(carried[k], right[k], left[k], stack, taken, factor[k], rotation[k])
            continue
        # The rank is known. A tolerance would take the midpoint of an unstable process to be fixed by its end.
        stack_halves(carried[k], right[k], left[k], stack)
        for i in range(2 * d):
            length = norm(stack[i], i, 2 * d)
            if length > 0.0:
                reflect(stack, 4 * d, 2 * d, i, i, length)
        for i in range(2 * d):
            for j in range(2 * d):
                rotation[k, i, j] = stack[2 * d + i, j]
                if i < d and j < d:
                    factor[k, i, j] = stack[i, j]
