"""The law of a midpoint, as a rotation of standard normals.

Over an interval, X_end = flow X_start + offset + factor η, with η standard normal: the interval's innovation.
Its two halves have innovations of their own, and (η_left, η_right) = rotation (η, ξ), where ξ is the Schauder
coefficient of the midpoint. A rotation loses no precision, however degenerate the noise.
"""

from boundaries._values import Floats, Ints

from .._numerics.algebra import triangularize
from .._numerics.jit import kernel, subroutine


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
