"""The law of a midpoint, as a rotation of standard normals.

Over an interval, X_end = flow X_start + offset + factor η, with η standard normal: the interval's innovation.
Its two halves have innovations of their own, and (η_left, η_right) = rotation (η, ξ), where ξ is the Schauder
coefficient of the midpoint. A rotation loses no precision, however degenerate the noise.
"""

import numpy as np

from .._boundaries import Floats, Ints
from .._numerics.algebra import triangularize
from .._numerics.jit import kernel, subroutine

_MULTIPLICATIONS_A_CALL = 2**27


@subroutine
def stack_halves(carried: Floats, right: Floats, seen: Floats, stack: Floats) -> None:
    """Write, as rows on (η_left, η_right), the noise in the end, the noise in the midpoint, and the identity.

    `carried` and `right` are the two halves' factors as they arrive at the end, and `seen` is the left one's at the
    midpoint. `stack` has shape (4d, 2d).
    """
    d = len(right)
    for i in range(d):
        for j in range(d):
            stack[i, j], stack[i, d + j] = carried[i, j], right[i, j]
            stack[d + i, j], stack[d + i, d + j] = seen[i, j], 0.0
    for i in range(2 * d):
        for j in range(2 * d):
            stack[2 * d + i, j] = 1.0 if i == j else 0.0


@subroutine
def read_columns(stack: Floats, first: int, taken: Ints, out: Floats, offset: int) -> None:
    """Copy column taken[j] of the rows from `first` on to out[:, offset + j], or zeros where there is none."""
    for i in range(len(out)):
        for j in range(len(taken)):
            out[i, offset + j] = stack[first + i, taken[j]] if taken[j] >= 0 else 0.0


@kernel
def join_halves(
    carried: Floats, right: Floats, left: Floats, stack: Floats, taken: Ints, factor: Floats, rotation: Floats
) -> None:
    """Fill the lower-triangular `factor` of an interval and the `rotation` that splits it, from its halves' factors.

    `carried` is the right half's flow times `left`. `stack`, (4d, 2d), and `taken`, (d,), are scratch.
    """
    d = len(right)
    stack_halves(carried, right, left, stack)
    rank = triangularize(stack, 4 * d, 2 * d, 0, d, 0, taken)
    read_columns(stack, 0, taken, factor, 0)
    read_columns(stack, 2 * d, taken, rotation, 0)
    triangularize(stack, 4 * d, 2 * d, d, d, rank, taken)
    read_columns(stack, 2 * d, taken, rotation, d)


@kernel
def compress(wide: Floats, columns: int, taken: Ints, factor: Floats) -> None:
    """Fill the lower-triangular `factor` with the same covariance as wide[:d, :columns], which is overwritten."""
    triangularize(wide, len(factor), columns, 0, len(factor), 0, taken)
    read_columns(wide, 0, taken, factor, 0)


def join_large_halves(carried: Floats, right: Floats, left: Floats, factor: Floats, rotation: Floats) -> None:
    """`join_halves` in so many dimensions that it must return to Python on the way."""
    d = len(right)
    stack = np.vstack([np.block([[carried, right], [left, np.zeros((d, d))]]), np.eye(2 * d)])
    of_end = _triangularize_in_parts(stack, 0, d, 0)
    factor[:], rotation[:, :d] = _columns(stack[:d], of_end), _columns(stack[2 * d :], of_end)
    of_middle = _triangularize_in_parts(stack, d, d, int(np.count_nonzero(of_end >= 0)))
    rotation[:, d:] = _columns(stack[2 * d :], of_middle)


def compress_large(wide: Floats, factor: Floats) -> None:
    """`compress` of all the columns, likewise."""
    factor[:] = _columns(wide, _triangularize_in_parts(wide, 0, len(factor), 0))


def _triangularize_in_parts(matrix: Floats, first: int, size: int, column: int) -> Ints:
    taken, step = np.empty(size, np.int64), max(_MULTIPLICATIONS_A_CALL // (2 * matrix.size), 1)
    for done in range(0, size, step):
        column = _triangularize_rows(matrix, first + done, int(column), taken[done : done + step])
    return taken


def _columns(matrix: Floats, taken: Ints) -> Floats:
    return np.where(taken >= 0, matrix[:, taken], 0.0)


@kernel
def _triangularize_rows(matrix: Floats, first: int, column: int, taken: Ints) -> int:
    return triangularize(matrix, len(matrix), matrix.shape[1], first, len(taken), column, taken)
